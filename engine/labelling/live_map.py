"""The rasters that the panel lays over the canvas."""

import contextlib
import math
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from affine import Affine

from ..core import feedback
from ..core.arrays import Indexes, ObjectIds, Probabilities
from ..core.grid import Box
from ..io.class_raster import paletted
from .area import Area
from .live_model import LiveModel
from .suggestions import uncertainty

QUICK_OBJECTS = 16_000  # this many objects can be classified without a noticeable wait
_SECOND_ENCODER_COST = 4  # its classifier is slower to fit and to apply, which leaves time for so many times fewer
_SCREEN_PIXELS = 1200
_UNCERTAINTY_COLOURS = ["#1a1040", "#4a1079", "#812581", "#b5367a", "#e55064", "#fb8761", "#fec287", "#fcfdbf"]


class LiveMap:
    """Draws the predicted classes to temporary rasters. Without `colours` it draws the uncertainty.

    Each drawing gets a new file name, because GDAL caches by name.
    """

    def __init__(self) -> None:
        self._folder, self._count = Path(tempfile.mkdtemp(prefix="clickcover-")), 0
        self._shown: tuple[Area, list[str] | None, Indexes] | None = None
        feedback.scratch(self._folder)

    def draw(self, model: LiveModel, colours: list[str] | None) -> str:
        shades = _shades(model, np.arange(len(model.clicked)), model.probabilities, colours)
        return self._write(model.area, shades, colours, model.area.box)

    def draw_screen(self, model: LiveModel, colours: list[str] | None, screen: Box) -> str | None:
        """Draw only the part on the screen, which is faster.

        Returns None if that would save little time, or if it needs an earlier drawing and there is none.
        """
        area, box = model.area, screen.clipped(model.area.box)
        quick = QUICK_OBJECTS / (_SECOND_ENCODER_COST if model.method.second_encoder else 1)
        if len(area.sizes) <= quick or box.empty:
            return None

        def shade(objects: ObjectIds) -> Indexes:
            return _shades(model, objects, model.rough_probabilities(objects), colours)

        step, seen = math.ceil(max(box.shape) / _SCREEN_PIXELS), np.zeros(len(area.sizes), bool)
        seen[area.segments[box.within(area.box)][::step, ::step]] = True
        known = self._shown is not None and self._shown[0].segments is area.segments and self._shown[1] == colours
        shades = self._shown[2].copy() if self._shown and known else np.zeros(len(seen), int)
        if len(objects := np.flatnonzero(seen)) <= quick:
            shades[objects] = shade(objects)
        elif known:
            _update_where_changed(area, shades, objects, shade, quick / 2)
            if colours:
                np.copyto(shades, model.clicked, where=model.clicked >= 0)
        else:
            return None
        return self._write(area, shades, colours, box, step)

    def _write(self, area: Area, shades: Indexes, colours: list[str] | None, box: Box, step: int = 1) -> str:
        self._shown, self._count = (area, colours, shades), self._count + 1
        values, path = (shades + 1).astype(np.uint8), self._folder / f"{self._count}.tif"
        values[0] = 0
        pixels = values.take(area.segments[box.within(area.box)][::step, ::step], mode="clip")
        grid = replace(area.grid, transform=area.grid.window_transform(box) @ Affine.scale(step))
        palette = dict(enumerate(colours or _UNCERTAINTY_COLOURS, 1))
        with paletted(path, grid, Box(0, 0, *pixels.shape), palette, 0) as dataset:
            dataset.write(pixels, 1)
        with contextlib.suppress(OSError):  # on Windows QGIS may still hold it
            (self._folder / f"{self._count - 4}.tif").unlink()
        return str(path)


def _shades(model: LiveModel, objects: ObjectIds, probabilities: Probabilities, colours: list[str] | None) -> Indexes:
    clicked, steps = model.clicked[objects], len(_UNCERTAINTY_COLOURS)
    if colours:
        return np.where(clicked >= 0, clicked, probabilities.argmax(axis=1))
    return np.asarray(np.minimum(uncertainty(probabilities) * (clicked < 0) * steps, steps - 1), int)


def _update_where_changed(
    area: Area, shades: Indexes, objects: ObjectIds, shade: Callable[[ObjectIds], Indexes], cells: float
) -> None:
    """Update `shades` quickly.

    One object is classified in each cell of a coarse grid of about so many `cells`. Where its shade has changed, the
    cell's other objects are classified too.
    """
    side = math.sqrt(area.sizes[objects].sum() / cells)
    rows, columns = (area.inside_points[objects] // side).astype(int).T
    _, first, cell = np.unique(rows * (columns.max() + 1) + columns, return_index=True, return_inverse=True)
    new = shade(objects[first])
    changed = (new != shades[objects[first]])[cell]
    if changed.sum() > QUICK_OBJECTS:  # too many to classify: show whole cells until the full map is drawn
        shades[objects[changed]] = new[cell[changed]]
    else:
        shades[objects[changed]] = shade(objects[changed])
