"""The rasters that the panel lays over the canvas."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np

from ..core import feedback
from ..core.arrays import Array
from ..pipeline.class_raster import paletted
from .area import Area

_UNCERTAINTY_COLOURS = ["#1a1040", "#4a1079", "#812581", "#b5367a", "#e55064", "#fb8761", "#fec287", "#fcfdbf"]


class LiveMap:
    """Each drawing gets a new name, because GDAL caches by name."""

    def __init__(self) -> None:
        self._folder, self._count = Path(tempfile.mkdtemp(prefix="clickcover-")), 0
        feedback.scratch(self._folder)

    def draw(self, area: Area, indexes: Array, colours: list[str]) -> str:
        """Give each object the colour at its index."""
        values = (indexes + 1).astype(np.uint8)
        values[0] = 0
        self._count += 1
        path = self._folder / f"{self._count}.tif"
        with paletted(path, area.grid, area.box, dict(enumerate(colours, 1)), 0) as dataset:
            dataset.write(values.take(area.segments, mode="clip"), 1)
        with contextlib.suppress(OSError):  # on Windows QGIS may still hold it
            (self._folder / f"{self._count - 3}.tif").unlink()
        return str(path)

    def draw_uncertainty(self, area: Area, uncertainty: Array) -> str:
        steps = len(_UNCERTAINTY_COLOURS)
        return self.draw(area, np.minimum(uncertainty * steps, steps - 1).astype(int), _UNCERTAINTY_COLOURS)
