"""The parts of stored cuts that are borders (docs/model-format.md).

A stored cut is the border that the user drew through a patch, plus an overshoot of up to six pixels at each end.
Merge removes the border and leaves the overshoots. So only a line's core, without its ends, is sure to be a border.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from shapely.ops import substring

from ..core.arrays import Array, Geometries, Indexes, Mask, Rows
from .faces import Shapes

OVERSHOOT = 6.2  # image pixels: the six that are stored, and a margin for reprojection
_SAME_BORDER = 4  # image pixels: a later cut this close to an earlier one was drawn to replace it
_NO_LINE, _NO_AREA = shapely.LineString(), shapely.Polygon()


@dataclass(frozen=True)
class CutLines(Rows):
    """The single lines that stored cuts consist of, in pixel coordinates."""

    lines: Geometries
    cores: Geometries  # empty where no part of the line is sure to be a border
    short: Mask  # the line is a whole cut and too short to have a true core, so its middle is taken for one
    merged_ground: Geometries  # for an overshoot that Merge left, a disc over the removed border; else empty
    classes: Array
    cuts: Indexes  # the stored cut that each line belongs to

    @classmethod
    def of(cls, cuts: Shapes, image_pixel: float) -> "CutLines":
        """`image_pixel` is the size of the image file's pixels, in the pixels of the coordinates."""
        lines, rows = shapely.get_parts(cuts.geometries, return_index=True)
        real = (shapely.get_dimensions(lines) == 1) & (shapely.length(lines) > 0)
        lines, rows = lines[real], rows[real]
        starts, ends = (shapely.buffer(shapely.get_point(lines, end), OVERSHOOT * image_pixel) for end in (0, -1))
        cores = shapely.difference(lines, shapely.union(starts, ends))
        cores[shapely.length(cores) < image_pixel] = _NO_LINE  # too short to tell whether a border follows it
        alone = np.bincount(rows)[rows] == 1
        short, overshoots = alone & shapely.is_empty(cores), shapely.covers(starts, lines) | shapely.covers(ends, lines)
        # Merge can leave a single overshoot, so a line that is no longer than one never gets a core.
        for row in np.flatnonzero(short & ~overshoots):
            cores[row] = substring(lines[row], 0.45, 0.55, normalized=True)
        merged_ground = np.full(len(lines), _NO_AREA)
        for row in np.flatnonzero(~alone & overshoots):
            others = lines[(rows == rows[row]) & (np.arange(len(lines)) != row)]
            gap = shapely.shortest_line(lines[row], shapely.multilinestrings(others))
            merged_ground[row] = gap.centroid.buffer(max(0.45 * gap.length, 0.01))
        classes = cuts.classes[rows]
        cores[_replaced(cores, classes, rows, _SAME_BORDER * image_pixel)] = _NO_LINE
        return cls(lines, cores, short, merged_ground, classes, rows)

    def middles(self) -> Geometries:
        """A point half way along each core, or None."""
        middles = np.full(len(self), None)
        has_core = ~shapely.is_empty(self.cores)
        middles[has_core] = shapely.line_interpolate_point(self.cores[has_core], 0.5, normalized=True)
        return middles


def _replaced(cores: Geometries, classes: Array, cuts: Indexes, distance: float) -> Indexes:
    """The cores that run beside the core of a later cut for all their length."""
    later, earlier = shapely.STRtree(cores).query(shapely.buffer(cores, distance), "covers")
    return np.asarray(earlier[(cuts[earlier] < cuts[later]) & (classes[earlier] == classes[later])])
