"""SAM's masks, each in a small crop of its own, and their outlines."""

from dataclasses import dataclass

import cv2
import numpy as np
import shapely

from ..core.arrays import Array, Geometries, PixelPlaces, Rows

MASK_PIXELS = 4  # the side of one value of a mask
_TOLERANCE = 0.6  # pixels that a simplified outline may be off


@dataclass(frozen=True)
class Masks(Rows):
    """Masks as (n, side, side) `logits`, which are positive inside.

    `corners` say where each crop starts, counted in a mask's values. `quality` is SAM's estimate of each mask's
    overlap with a real thing.
    """

    logits: Array
    corners: PixelPlaces
    quality: Array

    def outlines(self) -> Geometries:
        """The largest part of each mask, without holes, in pixels. It is empty if the mask is."""
        polygons = np.empty(len(self), object)
        polygons[:] = [outline(logits, corner) for logits, corner in zip(self.logits, self.corners, strict=True)]
        return polygons


def outline(logits: Array, corner: Array) -> shapely.Polygon:
    """The largest part of one mask whose crop starts at the (row, column) `corner`."""
    left, top, width, height = cv2.boundingRect((logits > 0).view(np.uint8))
    if not width:
        return shapely.Polygon()
    rows, columns = slice(max(top - 1, 0), top + height + 1), slice(max(left - 1, 0), left + width + 1)
    fine = cv2.resize(logits[rows, columns].astype(np.float32), None, fx=MASK_PIXELS, fy=MASK_PIXELS) > 0
    # Contours run through the middles of the outer pixels. One more row and column moves them to the pixels' corners.
    grown = cv2.dilate(np.pad(fine, (0, 1)).view(np.uint8), np.ones((2, 2), np.uint8))
    rings = cv2.findContours(grown, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    ring = cv2.approxPolyDP(max(rings, key=cv2.contourArea), _TOLERANCE, True)[:, 0] if rings else np.empty((0, 2))
    if len(ring) < 3:
        return shapely.Polygon()
    start = (corner[::-1] + np.array([columns.start, rows.start])) * MASK_PIXELS
    return largest_part(shapely.Polygon(ring + start))


def largest_part(geometry: shapely.Geometry) -> shapely.Polygon:
    """The largest valid polygon in a geometry, or an empty one."""
    parts = shapely.get_parts(shapely.get_parts(geometry if geometry.is_valid else shapely.make_valid(geometry)))
    return max((part for part in parts if part.area > 0), key=lambda part: part.area, default=shapely.Polygon())


def overlap(one: Geometries | shapely.Geometry, other: Geometries | shapely.Geometry) -> Array:
    """The intersection over the union of pairs of polygons."""
    shared = shapely.area(shapely.intersection(one, other))
    return np.asarray(shared / np.maximum(shapely.area(one) + shapely.area(other) - shared, 1e-12))
