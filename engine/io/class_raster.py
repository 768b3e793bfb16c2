"""The map as a GeoTIFF with a colour table."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import RasterioError
from rasterio.windows import Window

from ...common.classes import LandClass, rgb
from ..core import feedback
from ..core.arrays import Array, ClassImage
from ..core.grid import Box, Grid

CLASS_TAG = "CLASS_"


def paletted(path: Path, grid: Grid, box: Box, colours: Mapping[int, str], nodata: int, **options: Any) -> Any:
    """An open one-band GeoTIFF with a colour table."""
    rows, columns = box.shape
    transform = grid.window_transform(box)
    dataset = rasterio.open(path, "w", "GTiff", columns, rows, 1, grid.crs, transform, "uint8", nodata, **options)
    dataset.write_colormap(1, {value: (*rgb(colour), 255) for value, colour in colours.items()})
    return dataset


def write_class_raster(
    path: Path,
    grid: Grid,
    area: Box,
    classes: list[LandClass],
    read: Callable[[Box], ClassImage],
    onto: Grid | None = None,
) -> None:
    """Write the class raster.

    `read` gives a block's classes, counted from 1. If `grid` was resampled, `onto` is the original grid to write on.
    """
    if onto is not None:
        zoom = np.divide(onto.box.shape, grid.box.shape)
        read = functools.partial(_zoomed, read, area, zoom)
        grid, area = onto, Box(*np.round(np.multiply(area, [*zoom, *zoom])).astype(int).tolist())
    values = [entry.code for entry in classes]
    if min(values) < 0 or max(values) > 255:
        values = list(range(1, len(classes) + 1))
        feedback.log("The class codes do not fit in a byte, so the raster counts the classes from 1.")
    nodata = next(value for value in (0, *range(255, 0, -1)) if value not in values)
    lookup = np.array([nodata, *values], np.uint8)
    colours = {value: entry.colour for value, entry in zip(values, classes, strict=True)}
    layout = {"tiled": True, "compress": "deflate", "bigtiff": "if_safer"}
    try:
        with paletted(path, grid, area, colours, nodata, **layout) as dataset:
            names = {f"{CLASS_TAG}{value}": entry.name for value, entry in zip(values, classes, strict=True)}
            dataset.update_tags(1, **names)
            for block in area.blocks():
                dataset.write(lookup[read(block)], 1, window=Window.from_slices(*block.within(area)))
        with rasterio.open(path) as dataset:  # a disk that fills while the file closes raises nothing
            dataset.read(1, window=Window.from_slices(*block.within(area)))
    except RasterioError as error:
        raise OSError(str(error.__cause__ or error)) from None


def _zoomed(read: Callable[[Box], ClassImage], area: Box, zoom: Array, block: Box) -> ClassImage:
    rows, columns = (
        ((np.arange(block[axis], block[axis + 2]) + 0.5) // zoom[axis]).astype(int).clip(area[axis], area[axis + 2] - 1)
        for axis in (0, 1)
    )
    part = read(Box(int(rows[0]), int(columns[0]), int(rows[-1]) + 1, int(columns[-1]) + 1))
    return np.asarray(part[np.ix_(rows - rows[0], columns - columns[0])])
