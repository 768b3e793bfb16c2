"""Axes and patches as geometries, in pixel coordinates."""

import numpy as np
import shapely

from ..core.arrays import Array, Geometries, ObjectIds, PixelPlaces, SegmentImage, Sizes


def squares(centres: PixelPlaces, sides: Sizes) -> Geometries:
    half, (y, x) = sides.astype(float) / 2, (centres + 0.5).T
    return np.asarray(shapely.box(x - half, y - half, x + half, y + half))


def axis_lines(axis: SegmentImage, corner: Array) -> tuple[ObjectIds, Geometries]:
    """The objects that have an axis, and each one's lines. `axis` starts at the (row, column) `corner`."""
    owners, steps = _steps(np.pad(axis, 1))
    objects, group = np.unique(owners, return_inverse=True)
    if not len(steps):
        return objects, np.empty(0, object)
    pieces = shapely.linestrings((steps + corner - 0.5)[..., ::-1])
    joined = shapely.line_merge(shapely.multilinestrings(pieces, group))
    return objects, shapely.multilinestrings(*shapely.get_parts(joined, return_index=True))


def _steps(axis: SegmentImage) -> tuple[Array, Array]:
    """Pairs of neighbouring axis pixels, by owner. A diagonal that a corner already bridges is left out."""
    places, steps = np.argwhere(axis), []
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        rows, columns = places.T
        bridged = down * across != 0 and (axis[rows + down, columns] | axis[rows, columns + across]) > 0
        starts = places[(axis[rows + down, columns + across] == axis[rows, columns]) & ~np.asarray(bridged)]
        steps.append(np.stack([starts, starts + np.array([down, across])], axis=1))
    pairs = np.concatenate(steps)
    owners = axis[tuple(pairs[:, 0].T)]
    return np.sort(owners), pairs[np.argsort(owners, kind="stable")]
