"""Tracing a segment image into polygons that share their vertices exactly."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import shapely
from affine import Affine
from rasterio.crs import CRS

from ..core.arrays import Array, Geometries, Mask, Points, SegmentImage, kernel
from ..core.grid import Box, Grid, apply_affine, reproject, transformed

FOREIGN = -1  # in a tile's segments: a pixel that another tile owns


@dataclass(frozen=True)
class Outlines:
    """One polygon per segment from 1, in the image's pixel coordinates. Those `on_seam` touch another tile's."""

    points: Points
    ring_ends: Array
    polygon_ends: Array
    on_seam: Mask

    @classmethod
    def trace(cls, segments: SegmentImage, window: Box) -> "Outlines":
        """Each segment must be one four-connected piece."""
        return cls(*_trace(np.pad(segments, 1), int(segments.max(initial=0)), window.left - 1.0, window.top - 1.0))

    @property
    def first_points(self) -> Points:
        return self.points[self.ring_ends[self.polygon_ends[:-1]]]

    def polygons(self) -> Geometries:
        if not len(self.points):
            return np.empty(0, object)
        offsets = self.ring_ends, self.polygon_ends
        return np.asarray(shapely.from_ragged_array(shapely.GeometryType.POLYGON, self.points, offsets))

    def wkb(self, transform: Affine) -> pa.Array:
        """In map coordinates. Written directly: making geometries first takes five times as long."""
        points = transformed(transform, *self.points.T)
        data, offsets = _wkb(points.view(np.uint8).ravel(), self.ring_ends, self.polygon_ends)
        return pa.Array.from_buffers(pa.binary(), len(offsets) - 1, [None, pa.py_buffer(offsets), pa.py_buffer(data)])


def placed(outlines: Outlines | Geometries, grid: Grid, crs: CRS | None) -> Geometries | pa.Array:
    """Outlines or geometries in a grid's pixel coordinates, as map geometry in `crs`."""
    if isinstance(outlines, Outlines) and grid.crs == crs:
        return outlines.wkb(grid.transform)
    geometries = outlines.polygons() if isinstance(outlines, Outlines) else outlines
    return reproject(apply_affine(grid.transform, geometries), grid.crs, crs)


@kernel
def _trace(segments: SegmentImage, count: int, left_edge: float, top_edge: float) -> tuple[Array, Array, Array, Array]:
    """Walk each ring with the object on the right. `segments` has a rim of void.

    Where an object touches itself at a corner the walk turns left, which makes a hole and not a ring that crosses
    itself. Vertices stand at turns and wherever the neighbour changes, and at every step along another tile.
    """
    columns, flat = segments.shape[1], segments.ravel()
    sides = 0
    here, before = flat[columns:], flat[columns - 1 :]
    for pixel in range(len(here)):
        sides += (here[pixel] != before[pixel]) + (here[pixel] != flat[pixel])
    corners = np.empty(2 * sides + sides // 2 + 8, np.int32)
    starts, owners = np.empty(sides // 2 + 2, np.int64), np.empty(sides // 2 + 1, np.int32)
    walked, on_seam = np.zeros(len(flat), np.bool_), np.zeros(count + 1, np.bool_)
    # A corner is numbered as the pixel to its lower right. Headings are east, south, west and north.
    step = np.array([1, columns, -1, -columns])
    ahead_right = np.array([0, -1, -columns - 1, -columns])
    used, rings = 0, 0
    for first in range(columns, len(flat)):
        segment = flat[first]
        if segment <= 0 or flat[first - columns] == segment or walked[first]:
            continue
        starts[rings], owners[rings], corners[used] = used, segment, first
        rings, used, corner, heading = rings + 1, used + 1, first, 0
        while True:
            # Unsigned indexes spare numba's check for counting from the end.
            to_left, to_right = ahead_right[(heading + 3) & 3], ahead_right[heading & 3]
            beside = flat[np.uint64(corner + to_left)]
            walked[np.uint64(corner)] |= heading == 0
            on_seam[np.uint32(segment)] |= beside == FOREIGN
            corner += step[heading & 3]
            left, right = flat[np.uint64(corner + to_left)], flat[np.uint64(corner + to_right)]
            turn = 3 * (left == segment) + ((left != segment) & (right != segment))
            corners[np.uint64(used)] = corner
            used += (turn != 0) | (left != beside) | (beside == FOREIGN)
            heading = (heading + turn) & 3
            if corner == first and heading == 0:
                break
    starts[rings] = used
    points, ring_ends, polygon_ends = np.empty((used, 2)), np.zeros(rings + 1, np.int64), np.zeros(count + 1, np.int64)
    done = 0
    # A stable order keeps each shell, which the scan meets first, before its holes.
    for position, ring in enumerate(np.argsort(owners[:rings], kind="mergesort")):
        for index in range(starts[ring + 1] - 1, starts[ring] - 1, -1):
            row, column = divmod(np.uint32(corners[index]), np.uint32(columns))
            points[done, 0], points[done, 1] = column + left_edge, row + top_edge
            done += 1
        ring_ends[position + 1], polygon_ends[owners[ring]] = done, position + 1
    return points, ring_ends, polygon_ends, on_seam[1:]


@kernel
def _put(data: Array, at: int, number: int) -> int:
    for byte in range(4):
        data[at + byte] = (number >> (8 * byte)) & 255
    return at + 4


@kernel
def _wkb(point_bytes: Array, ring_ends: Array, polygon_ends: Array) -> tuple[Array, Array]:
    polygons = len(polygon_ends) - 1
    data = np.empty(9 * polygons + 4 * (len(ring_ends) - 1) + len(point_bytes), np.uint8)
    offsets, at = np.zeros(polygons + 1, np.int32), 0
    for polygon in range(polygons):
        data[at] = 1  # little-endian
        at = _put(data, _put(data, at + 1, 3), polygon_ends[polygon + 1] - polygon_ends[polygon])
        for ring in range(polygon_ends[polygon], polygon_ends[polygon + 1]):
            at = _put(data, at, ring_ends[ring + 1] - ring_ends[ring])
            source, target = point_bytes[16 * ring_ends[ring] : 16 * ring_ends[ring + 1]], data[at:]
            for byte in range(len(source)):
                target[byte] = source[byte]
            at += len(source)
        offsets[polygon + 1] = at
    return data, offsets
