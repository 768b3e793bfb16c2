"""Where two class maps of the same ground differ, leaving out the slivers along their borders."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
import shapely
from affine import Affine

from ...common.classes import LandClass
from ...common.errors import SampleError
from ..cartography.regions import Evidence
from ..class_maps.class_map import NONE, ClassMap
from ..class_maps.existing_map import pixel_grid
from ..class_maps.sources import match_classes
from ..core import feedback
from ..core.arrays import Array, ClassImage, Geometries, Indexes, Mask
from ..core.grid import Box, Grid, ground_areas, middles
from ..core.threads import Runner
from ..io.warping import covered, pixel_metres
from ..pipeline.finishing.blocks import BlockImage
from ..pipeline.finishing.finish import FinishedMap, FinishSettings, finish
from ..pipeline.finishing.map_source import MapSource
from ..pipeline.tiling.cache import TileCache

_SLIVER_PIXELS = 2
_DRAWN_SLIVER, _DRAWN_CELL = 1.0, 0.25  # metres, for two maps that were not made from pixels
_MAX_CELLS, _MAX_WIDTH = 16_000, 256  # the most cells along a side of such maps, and across a sliver


@dataclass(frozen=True)
class _Transitions(MapSource):
    """Its classes are the `kinds` of change, and unchanged ground is void."""

    image: BlockImage
    kinds: Indexes  # the codes in `image` that occur, in order

    def evidence(self, window: Box) -> Evidence:
        numbers = np.zeros(self.kinds.max() + 1, np.int32)
        numbers[self.kinds] = np.arange(1, len(self.kinds) + 1)
        none, table = np.zeros(len(self.kinds) + 1, bool), np.eye(len(self.kinds) + 1, dtype=np.float32)[:, 1:]
        return Evidence(self.image.read(window, lambda _: numbers), np.ascontiguousarray(table), none, none)


@dataclass(frozen=True)
class Change:
    """The differences between two maps.

    `kinds` are (from, to) rows of indexes into `classes`. `later_areas` are the class areas of the later map, where
    both maps have data. Areas are in square metres, and `tolerance` is in metres; without a CRS, both are in map units.
    """

    before: ClassMap
    after: ClassMap
    classes: list[LandClass]
    grid: Grid
    tolerance: float
    kinds: Array
    later_areas: Array
    patches: FinishedMap | None

    @property
    def georeferenced(self) -> bool:
        return self.grid.pixel_area() is not None

    def batches(self, min_area: float) -> Iterator[tuple[Geometries, Indexes, Array]]:
        """Polygons in the grid's pixel coordinates, with their rows of `kinds` and their areas."""
        yield np.empty(0, object), np.empty(0, int), np.empty(0)  # a layer without change has its fields too
        for polygons, patches in self.patches.batches() if self.patches else ():
            sizes, flat = shapely.area(polygons), abs(self.grid.transform.determinant)
            areas = ground_areas(self.grid, sizes, middles(polygons)) if self.georeferenced else sizes * flat
            kept = areas >= min_area
            yield polygons[kept], patches.classes[kept] - 1, areas[kept]

    def matrix(self, changed: Array) -> Array:
        """The change matrix, from each kind's area.

        Rows are before, columns after. Slivers count as their later class.
        """
        matrix = np.zeros((len(self.classes),) * 2)
        matrix[tuple(self.kinds.T)] = changed
        return np.asarray(matrix + np.diag(np.maximum(self.later_areas - matrix.sum(axis=0), 0)))


def find_change(before: ClassMap, after: ClassMap, tolerance: float | None, cache: TileCache) -> Change:
    """Compare two maps. Differences up to `tolerance` wide are slivers, and are ignored."""
    matching = match_classes(after, before.classes, before.name)
    grid, usual = _common_grid(before, after)
    width = int((usual if tolerance is None else tolerance) / pixel_metres(grid) + 0.05)
    if width > _MAX_WIDTH:
        raise SampleError(f"Slivers of {tolerance:g} m are over {_MAX_WIDTH} pixels wide. Choose a smaller width.")
    count, area = len(matching.classes), covered(grid, [_extent(before)]).clipped(covered(grid, [_extent(after)]))
    image = BlockImage(cache, "transitions", [] if area.empty else area.blocks())

    def compare(index: int) -> tuple[Indexes, Array]:
        box = image.boxes[index]
        window = box.grown(width + 2).clipped(area)
        earlier, later = matching.of_reference[before.paint(grid, window)], after.paint(grid, window)
        both, inner = (earlier != NONE) & (later != NONE), box.within(window)
        codes = without_slivers(np.where(both & (earlier != later), earlier * count + later, 0), width)[inner]
        image.save(index, codes)
        pixel = grid.pixel_area(box) or abs(grid.transform.determinant)
        return np.unique(codes[codes > 0]), np.bincount(later[inner][both[inner]], minlength=count) * pixel

    with feedback.stage("Comparing", 0, 0.5):
        parts = list(Runner().map(compare, range(len(image.boxes))))
    later_areas = sum((areas for _, areas in parts), np.zeros(count))
    if not later_areas.any():
        raise SampleError(f"{before.name} and {after.name} have no ground in common. Check their places and CRS.")
    kinds, patches = np.unique(np.concatenate([codes for codes, _ in parts])), None
    if len(kinds):
        source = _Transitions(grid, area, np.empty((0, 3), int), 0, image, kinds)
        with feedback.stage("Tracing", 0.5, 1):
            patches = finish(source, FinishSettings(len(kinds), min_size=0, smooth=False), cache, "change")
    pairs = np.column_stack(np.divmod(kinds, count))
    return Change(before, after, matching.classes, grid, width * pixel_metres(grid), pairs, later_areas, patches)


def without_slivers(codes: ClassImage, width: int) -> ClassImage:
    """Keep each non-zero code where a square wider than `width` fits into it, and on the corners that this cuts off."""
    values, square = codes.astype(np.float32), np.ones((width + 1,) * 2, np.uint8)
    low, high = (operation(values, square, anchor=(0, 0), borderValue=0) for operation in (cv2.erode, cv2.dilate))
    fits: Mask = (low == high) & (low > 0)
    kept = values * cv2.dilate(fits.view(np.uint8), square, anchor=(width, width))
    beside = cv2.dilate(kept, cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))) == values
    return np.where((kept > 0) | beside, codes, 0).astype(np.int32)


def _common_grid(before: ClassMap, after: ClassMap) -> tuple[Grid, float]:
    """The coarser of the maps' pixels, and the width of a sliver on them."""
    if grids := [grid for grid in map(pixel_grid, (after, before)) if grid]:
        grid = max(grids, key=lambda candidate: round(math.log(pixel_metres(candidate)), 1))
        return grid, _SLIVER_PIXELS * pixel_metres(grid)
    west, south, east, north = after.bounds
    side = math.sqrt((east - west) * (north - south))
    trial = Grid(Affine(side / _MAX_CELLS, 0, west, 0, -side / _MAX_CELLS, north), after.crs, Box(0, 0, 1, 1))
    cell = side / _MAX_CELLS * max(float(f"{_DRAWN_CELL / pixel_metres(trial):.6g}"), 1)
    box = Box.around((0, 0, (east - west) / cell, (north - south) / cell))
    grid = Grid(Affine(cell, 0, west, 0, -cell, north), after.crs, box)
    return grid, max(_DRAWN_SLIVER, _SLIVER_PIXELS * pixel_metres(grid))


def _extent(class_map: ClassMap) -> Grid:
    """Its bounds as a single pixel."""
    west, south, east, north = class_map.bounds
    return Grid(Affine(east - west, 0, west, 0, south - north, north), class_map.crs, Box(0, 0, 1, 1))
