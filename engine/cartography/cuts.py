"""Fitting the stored cuts to the patches of a new map, and finding those that are lost."""

import numpy as np
import shapely

from ..core.arrays import Array, Geometries, Mask
from ..core.grid import Box
from .faces import Overlays, Shapes
from .splitting import split_patch
from .stored_cuts import OVERSHOOT, CutLines

_PROBES = 0.1 * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])  # pixels: steps to both sides of a line in any direction


def fit_cuts(patches: Shapes, overlays: Overlays, area: Box, image_pixel: float) -> tuple[Shapes, frozenset[int]]:
    """The borders that the cuts make in the `patches` near them, and the rows of the cuts that separate nothing.

    `image_pixel` is the size of the image file's pixels, in the pixels of the coordinates.
    """
    cuts, distance = CutLines.of(overlays.cuts, image_pixel), OVERSHOOT * image_pixel
    applied, failed = np.zeros((2, len(cuts)), bool)
    patches_beside, borders, tree = np.zeros(len(cuts), int), [Shapes()], shapely.STRtree(cuts.lines)
    for patch, label in zip(patches.geometries, patches.classes, strict=True):
        rows = np.sort(tree.query(patch, "dwithin", distance))
        rows = rows[cuts.classes[rows] == label]
        if len(rows):
            split = split_patch(patch, cuts[rows], image_pixel)
            borders.append(Shapes(split.borders, np.full(len(split.borders), label)))
            applied[rows] |= split.applied
            failed[rows] |= split.failed
            patches_beside[rows] += shapely.dwithin(patch, cuts.cores[rows], distance)
    # A cut between two patches has nothing left to do.
    lost = failed | (~applied & (patches_beside < 2))
    return Shapes.joined(borders), frozenset(cuts.cuts[lost & _still_wanted(cuts, overlays, area)].tolist())


def _still_wanted(cuts: CutLines, overlays: Overlays, area: Box) -> Mask:
    """The lines with a core in the mapped area, unless paint of another class or a kept instance lies beside them."""
    middles = cuts.middles()
    wanted = shapely.intersects(area.polygon, middles)
    if overlays.study_area is not None:
        wanted &= overlays.study_area.at(middles) > 0
    for step in _PROBES:
        painted = overlays.corrections.at(_moved(middles, step))
        wanted &= ((painted == 0) | (painted == cuts.classes)) & (overlays.kept.at(_moved(middles, step)) == 0)
    return np.asarray(wanted)


def _moved(points: Geometries, step: Array) -> Geometries:
    return np.asarray(shapely.transform(points, lambda xy: xy + step))
