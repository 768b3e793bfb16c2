"""Reading a raster of any CRS, pixel size and extent onto a window of another grid."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np
import shapely

from ..core.arrays import Array, BandStack
from ..core.grid import Box, Grid, middles, transformed
from .image import Image

Reader = Callable[[Box], BandStack]  # floats, with NaN where there is nothing
_LATTICE = 64  # pixels between the places that are transformed exactly


def pixel_metres(grid: Grid) -> float:
    """Without a CRS, map units are taken for metres."""
    return grid.pixel_size or float(abs(grid.transform.determinant) ** 0.5)


def covered(source: Grid, grids: Sequence[Grid]) -> Box:
    """The box of `source` that lies under the `grids`."""
    outlines = np.concatenate([source.to_pixels(grid.to_map(grid.box.outline()), grid.crs) for grid in grids])
    bounds = shapely.total_bounds(shapely.clip_by_rect(outlines, *source.box.polygon.bounds))
    return Box.around(bounds) if np.isfinite(bounds).all() else Box(0, 0, 0, 0)


def warped_image(
    image: Image, grid: Grid, box: Box, chosen: Sequence[int], convert: Callable[[BandStack], BandStack] = np.asarray
) -> BandStack:
    """The `chosen` bands. Pixels much finer than the grid's are averaged, so memory does not grow with them."""
    if image.grid.crs and grid.crs and image.grid.crs != grid.crs:
        ratio = pixel_metres(grid) / pixel_metres(image.grid)
    else:
        ratio = abs(grid.transform.determinant / image.grid.transform.determinant) ** 0.5
    coarse = image.resampled(factor) if (factor := int(ratio + 0.05)) > 1 else image
    return warped(lambda part: convert(read_floats(coarse, part, chosen)), coarse.grid, grid, box, len(chosen))


def read_floats(image: Image, box: Box, chosen: Sequence[int]) -> BandStack:
    values, valid = image.read(box)
    values = values[list(chosen)].astype(np.float32, copy=False)
    np.copyto(values, np.nan, where=~valid)
    return values


def warped(read: Reader, source: Grid, grid: Grid, box: Box, count: int = 1) -> BandStack:
    """Bilinear, from the known neighbours only. A pixel gets the same value in whatever box it is asked for."""
    if (same := _same_pixels(source, grid, box)) and same.clipped(source.box) == same:
        return read(same)
    result = np.full((count, *box.shape), np.nan, np.float32)
    for block in box.blocks(1408 if count == 1 else 704):
        places, down, across = _lattice(source, grid, block)
        corners = places[np.isfinite(places).all(axis=2)]
        bounds = (*corners.min(axis=0), *corners.max(axis=0)) if len(corners) else (-9,) * 4
        if (part := Box.around(bounds).grown(2).clipped(source.box)).empty:
            continue
        within = np.nan_to_num(places - (part.left, part.top), nan=-1e15).astype(np.float32)
        columns, rows = (down @ within[..., axis] @ across.T for axis in (0, 1))
        for target, plane in zip(result, read(part), strict=True):
            target[block.within(box)] = _sampled(plane, columns, rows)
    return result


def _same_pixels(source: Grid, grid: Grid, box: Box) -> Box | None:
    """The box on `source`, if it has exactly the same pixels as `grid`, as a drone survey's rasters often do."""
    corners = np.array([(box.left, box.top), (box.right, box.top), (box.left, box.bottom)])
    shifts = transformed(~source.transform @ grid.transform, *corners.T) - corners
    if source.crs != grid.crs or np.abs(shifts - shifts[0].round()).max() > 0.01:
        return None
    across, down = shifts[0].round().astype(int).tolist()
    return Box(box.top + down, box.left + across, box.bottom + down, box.right + across)


def _lattice(source: Grid, grid: Grid, box: Box) -> tuple[Array, Array, Array]:
    """The (column, row) in `source` of knots around the box, and the knots' weights for its rows and its columns."""
    spans = (box.top, box.bottom), (box.left, box.right)
    knots = [np.arange(low // _LATTICE, (high - 1) // _LATTICE + 2) * _LATTICE for low, high in spans]
    pixels = np.stack(np.meshgrid(*knots, indexing="ij"), axis=2)
    places = middles(source.to_pixels(shapely.points(grid.points_of(pixels.reshape(-1, 2))), grid.crs))
    down, across = (
        np.maximum(1 - np.abs(np.arange(*span)[:, None] - axis_knots) / _LATTICE, 0).astype(np.float32)
        for span, axis_knots in zip(spans, knots, strict=True)
    )
    return places.reshape(pixels.shape) - 0.5, down, across  # OpenCV has pixel centres on whole numbers


def _sampled(plane: Array, columns: Array, rows: Array) -> Array:
    """Only pixels beside a hole or the edge need their known neighbours weighed."""
    values = cv2.remap(plane, columns, rows, cv2.INTER_LINEAR, borderValue=(np.nan,))
    if (lacking := np.isnan(values)).any():
        known = ~np.isnan(plane)
        sums, weights = (
            cv2.remap(source, columns, rows, cv2.INTER_LINEAR)[lacking]
            for source in (np.where(known, plane, np.float32(0)), known.astype(np.float32))
        )
        values[lacking] = sums / np.where(weights < 0.25, np.nan, weights)
    return np.asarray(values)
