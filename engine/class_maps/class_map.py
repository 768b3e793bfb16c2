"""The interface of a class map from any program, as assessment and sampling need it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from affine import Affine
from rasterio.crs import CRS

from ...common.classes import LandClass, rgb
from ..core.arrays import Array, ClassImage, Labels, Points
from ..core.grid import Box, Grid, transformed

NONE = -1
_PICTURE_SIDE = 640


@dataclass
class ClassMap(ABC):
    """A map of classes, as polygons or as a raster.

    `method` is a paragraph on how the map was made, where the file says so.
    """

    name: str
    crs: CRS | None
    bounds: tuple[float, float, float, float]
    classes: list[LandClass]
    method: str

    @abstractmethod
    def at(self, points: Points) -> Labels:
        """The index of the class at each (x, y) in the map's CRS, or NONE."""

    @abstractmethod
    def paint(self, grid: Grid, box: Box) -> ClassImage:
        """The index of the class at the centre of each pixel, or NONE."""

    @abstractmethod
    def areas(self) -> Array:
        """Each class's ground area in square metres; in square map units without a CRS."""

    @abstractmethod
    def draw(self, counts: Array, random: np.random.Generator) -> list[Points]:
        """For each class, its count of random (x, y), spread uniformly over its area."""

    def picture(self) -> Array:
        """A small RGBA image of the whole map."""
        west, south, east, north = self.bounds
        cell = max(east - west, north - south) / _PICTURE_SIDE
        box = Box(0, 0, max(round((north - south) / cell), 1), max(round((east - west) / cell), 1))
        return self._colours_at(pixel_centres(Affine(cell, 0, west, 0, -cell, north), box)).reshape(*box.shape, 4)

    def _colours_at(self, points: Points) -> Array:
        return self._palette()[self.at(points)]

    def _palette(self) -> Array:
        """The RGBA of each class, and last that of NONE."""
        return np.array([*((*rgb(entry.colour), 255) for entry in self.classes), (0, 0, 0, 0)], np.uint8)


def pixel_centres(transform: Affine, box: Box) -> Array:
    rows, columns = np.mgrid[box.top : box.bottom, box.left : box.right].reshape(2, -1) + 0.5
    return transformed(transform, columns, rows)
