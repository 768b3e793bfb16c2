"""Objects: a segment image with its adjacency graph and two nested coarser levels."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array, FeatureTable, PixelPlaces, Pixels, SegmentImage, Sizes, kernel
from ..core.lazy import lazy
from .merging import BOTTOM, LEFT, RIGHT, SIZE, TOP, Regions
from .settings import SegmentationSettings

_LEVEL_SCALES = (3.2, 6.8)
_MAX_PARENT_SHAPE = 0.5  # a parent should follow a roof or a road, however long it is


class Objects:
    """The objects of a segment image. Every per-object array has a row 0 for void, so object ids index it directly."""

    def __init__(self, segments: SegmentImage, key_pixels: Pixels, settings: SegmentationSettings) -> None:
        self.segments = segments
        self.regions = Regions.of(segments, key_pixels)
        self.count = len(self.regions.table) - 1
        self._scale = max(settings.scale, 20)
        self._criterion = replace(settings, shape=min(settings.shape, _MAX_PARENT_SHAPE)).criterion(key_pixels.shape[2])

    @property
    def sizes(self) -> Sizes:
        return self.regions.table[:, SIZE]

    @property
    def boxes(self) -> Array:
        """Top, left, bottom and right of each object."""
        return self.regions.table[:, [TOP, LEFT, BOTTOM, RIGHT]].astype(np.int32)

    @lazy
    def levels(self) -> list[tuple[Regions, Array]]:
        """For each coarser level, its regions and the one that holds each object."""
        levels = []
        regions, holder = self.regions, np.arange(self.count + 1)
        for factor in _LEVEL_SCALES:
            regions, merged = regions.merged(self._scale * factor, self._criterion)
            holder = merged[holder]
            levels.append((regions, holder))
        return levels

    def parents(self, factor: float) -> Array:
        """The region that holds each object after merging on to `factor` times the scale."""
        return self.regions.merged(self._scale * factor, self._criterion)[1]

    @property
    def centres(self) -> PixelPlaces:
        """Each object's centre of gravity, as (row, column) of pixel centres."""
        return self._places[0]

    @property
    def inside_points(self) -> PixelPlaces:
        """The (row, column) of each object's own pixel nearest to its centre of gravity."""
        return self._places[1]

    @lazy
    def _places(self) -> tuple[PixelPlaces, PixelPlaces]:
        return places(self.segments, self.count)

    def neighbour_means(self, values: FeatureTable) -> FeatureTable:
        """The mean of `values` over each object's neighbours, weighted by common border."""
        return _neighbour_means(self.regions.borders, np.ascontiguousarray(values, np.float32))


@kernel
def places(segments: SegmentImage, count: int) -> tuple[PixelPlaces, PixelPlaces]:
    """Each object's centre of gravity, and its own pixel nearest to that."""
    centres, sizes = np.zeros((count + 1, 2)), np.zeros((count + 1, 1))
    for row in range(segments.shape[0]):
        for column in range(segments.shape[1]):
            centres[segments[row, column], 0] += row
            centres[segments[row, column], 1] += column
            sizes[segments[row, column], 0] += 1
    centres /= np.maximum(sizes, 1)
    inside, nearest = np.zeros((count + 1, 2), np.int32), np.full(count + 1, np.inf)
    for row in range(segments.shape[0]):
        for column in range(segments.shape[1]):
            label = segments[row, column]
            distance = (row - centres[label, 0]) ** 2 + (column - centres[label, 1]) ** 2
            if distance < nearest[label]:
                nearest[label], inside[label, 0], inside[label, 1] = distance, row, column
    return centres, inside


@kernel
def _neighbour_means(borders: Array, values: FeatureTable) -> FeatureTable:
    sums, lengths = np.zeros_like(values), np.zeros(len(values), np.float32)
    for index in range(len(borders)):
        first, second, length = borders[index, 0], borders[index, 1], np.float32(borders[index, 2])
        lengths[first] += length
        lengths[second] += length
        for column in range(values.shape[1]):
            sums[first, column] += length * values[second, column]
            sums[second, column] += length * values[first, column]
    for row in range(len(values)):
        for column in range(values.shape[1]):
            sums[row, column] = sums[row, column] / lengths[row] if lengths[row] else values[row, column]
    return sums
