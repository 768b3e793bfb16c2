"""A raster of class codes as a class map."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from rasterio.enums import ColorInterp
from rasterio.windows import Window

from ...common.classes import build_classes, class_name
from ...common.errors import SampleError
from ...common.limits import MAX_CLASSES
from ...common.paths import title_of
from ..core.arrays import Array, ClassImage, Labels, Points
from ..core.grid import Box, Grid, reproject_points
from ..io.class_raster import CLASS_TAG
from ..io.datasets import grid_of, opened
from .class_map import NONE, ClassMap, pixel_centres

_MAX_WINDOW = 1 << 22


@dataclass
class RasterMap(ClassMap):
    """A class map of pixels. `counts` has each class's pixels in each of the grid's blocks."""

    path: str
    grid: Grid
    values: Array
    counts: Array

    @classmethod
    def open(cls, path: str, zero_is_class: bool = True) -> "RasterMap":
        """Where the file names no nodata value, 0 is taken as unlabelled unless `zero_is_class`."""
        name, found = title_of(path), []
        with opened(path) as dataset:
            grid, tags = grid_of(dataset), dataset.tags(1)
            palette = dataset.colormap(1) if dataset.colorinterp[0] == ColorInterp.palette else {}
            for block in grid.box.blocks():
                codes = np.ma.masked_invalid(dataset.read(1, window=_window(block), masked=True)).compressed()
                codes = codes if zero_is_class or dataset.nodata is not None else codes[codes != 0]
                values, counts = np.unique(codes, return_counts=True)
                found.append(Counter(dict(zip(values.tolist(), counts.tolist(), strict=True))))
                if dataset.count > 1 or len(values) > MAX_CLASSES or (values % 1).any():
                    raise SampleError(
                        f"{name} is not a class raster. Choose one band of whole numbers, {MAX_CLASSES} at most."
                    )
        present = sorted(set().union(*found))
        if not present:
            raise SampleError(f"{name} holds no class: every pixel is nodata. Check its nodata value.")
        classes = []
        for entry in build_classes([str(int(value)) for value in present]):
            colour = "#{:02x}{:02x}{:02x}".format(*palette[entry.code]) if entry.code in palette else entry.colour
            classes.append(
                replace(entry, name=class_name(tags.get(f"{CLASS_TAG}{entry.code}")) or entry.name, colour=colour)
            )
        bounds = grid.to_map(np.array([grid.box.polygon]))[0].bounds
        table = np.array([[block[value] for value in present] for block in found])
        return cls(name, grid.crs, bounds, classes, "", path, grid, np.array(present), table)

    def read(self, box: Box) -> ClassImage:
        with opened(self.path) as dataset:
            codes = dataset.read(1, window=_window(box), masked=True)
        index = np.minimum(np.searchsorted(self.values, codes.data), len(self.values) - 1)
        return np.where((self.values[index] == codes.data) & ~np.ma.getmaskarray(codes), index, NONE).astype(np.int32)

    def at(self, points: Points) -> Labels:
        places = self.grid.pixels_of(points)
        inside = ((places >= 0) & (places < self.grid.box.shape)).all(axis=1)
        labels = np.full(len(points), NONE, np.int32)
        labels[inside] = self._looked_up(places[inside])
        return labels

    def _looked_up(self, places: Array) -> Array:
        if not len(places):
            return np.empty(0, np.int32)
        low, high = places.min(axis=0), places.max(axis=0) + 1
        if np.prod(high - low) <= _MAX_WINDOW:
            return np.asarray(self.read(Box(*low.tolist(), *high.tolist()))[tuple((places - low).T)])
        axis, labels = np.argmax(high - low), np.empty(len(places), np.int32)
        first = places[:, axis] < (low[axis] + high[axis]) // 2
        labels[first], labels[~first] = self._looked_up(places[first]), self._looked_up(places[~first])
        return labels

    def paint(self, grid: Grid, box: Box) -> ClassImage:
        if grid == self.grid:
            return self.read(box)
        return self.at(reproject_points(pixel_centres(grid.transform, box), grid.crs, self.crs)).reshape(box.shape)

    def _block_areas(self) -> Array:
        flat = abs(self.grid.transform.determinant)
        pixel_areas = np.array([self.grid.pixel_area(block) or flat for block in self.grid.box.blocks()])
        return np.asarray(self.counts * pixel_areas[:, None])

    def areas(self) -> Array:
        return np.asarray(self._block_areas().sum(axis=0))

    def draw(self, counts: Array, generator: np.random.Generator) -> list[Points]:
        areas = self._block_areas()
        wanted = np.array(
            [generator.multinomial(n, weights / weights.sum()) for n, weights in zip(counts, areas.T, strict=True)]
        )
        drawn: list[list[Array]] = [[np.empty((0, 2))] for _ in counts]
        for block, numbers in zip(self.grid.box.blocks(), wanted.T, strict=True):
            labels = self.read(block) if numbers.any() else np.empty(0)
            for label in np.flatnonzero(numbers):
                pixels = generator.choice(np.argwhere(labels == label), numbers[label])
                drawn[label].append(self.grid.points_of(pixels + block[:2]))
        return [generator.permutation(np.vstack(parts)) for parts in drawn]


def _window(box: Box) -> Window:
    return Window(box.left, box.top, box.shape[1], box.shape[0])
