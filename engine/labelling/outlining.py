"""One click, one whole thing: SAM's outlines for a point or a box in the part of the image that is on screen."""

import math

import numpy as np
import shapely

from ..core.arrays import Array
from ..core.grid import Box
from ..core.stretch import Stretch
from ..instances.masks import largest_part, overlap
from ..io.image import Image
from ..pipeline.counting import sam_network
from ..pipeline.counting.embedding import TYPICAL_PIXELS, WINDOW_CELLS, Embedding, zoom_for

_THINGS_ACROSS = 20  # without an example, a thing is taken to be this many times narrower than the screen
_MAX_WINDOWS = 48  # that are prepared for one view and kept in memory, at 1.6 MB each
_NEAR_CELLS = 12  # a small crop shows small things better
_SAME = 0.85  # two outlines that overlap so much are offered as one
_MAX_OUTLINES = 5


class Outliner:
    """Outlines things on one image, which has its file's own pixels. All geometry is in the image's CRS."""

    def __init__(self, image: Image, stretch: Stretch) -> None:
        self._image, self._stretch = image, stretch
        self._embedding = Embedding.of(image, stretch, 1, "auto")
        self._ready: dict[Box, Array] = {}
        self._size: float | None = None

    def prepare(self, screen: shapely.Polygon, size: float | None) -> int:
        """Encode one more window of the screen, from its middle outwards, and return how many are left.

        `size` is the root of a typical thing's area.
        """
        grid = self._image.grid
        shown = _pixel_box(self._image, screen).clipped(grid.box)
        if shown.empty:
            return 0
        self._size = size
        pixels = size / math.sqrt(abs(grid.transform.determinant)) if size else max(shown.shape) / _THINGS_ACROSS
        embedding = Embedding.of(self._image, self._stretch, zoom_for(pixels), "auto")
        if embedding.grid != self._embedding.grid:
            self._embedding, self._ready = embedding, {}
        box = embedding.around(_pixel_box(embedding.image, screen))
        windows = sorted(embedding.windows(box), key=lambda window: math.dist(_middle(window), _middle(box)))
        windows = windows[:_MAX_WINDOWS]
        self._ready = {window: self._ready[window] for window in windows if window in self._ready}
        missing = [window for window in windows if window not in self._ready]
        if missing:
            self._ready[missing[0]] = embedding.encoded(missing[0])
        if len(missing) == 1:
            self.outlines(screen.centroid)  # the decoder's first call is slow
        return max(len(missing) - 1, 0)

    def outlines(self, prompt: shapely.Geometry) -> tuple[list[shapely.Polygon], int]:
        """The outlines for a point or a box, from small to large, and the index of the likeliest."""
        embedding, is_point = self._embedding, isinstance(prompt, shapely.Point)
        ready: dict[Box, Array] | None = self._ready
        target = embedding.grid.to_pixels(np.array([prompt]))[0]
        if not target.intersects(embedding.grid.box.polygon):
            return [], 0
        if (width := max(Box.around(target.bounds).shape)) > 8 * TYPICAL_PIXELS:  # the box does not fit in a crop
            zoom = zoom_for(width / 4 * self._image.grid.box.right / embedding.grid.box.right)
            embedding, ready = Embedding.of(self._image, self._stretch, zoom, "auto"), None
            target = embedding.grid.to_pixels(np.array([prompt]))[0]
        if len(self._ready) > 2 * _MAX_WINDOWS:
            self._ready.clear()
        box = embedding.around(Box.around(target.centroid.bounds), WINDOW_CELLS)
        cells = embedding.cells(box, ready)
        place = np.array([target.bounds])[:, : 2 if is_point else 4]
        polygons, scores = [], []
        for side in (WINDOW_CELLS, _NEAR_CELLS) if is_point else (WINDOW_CELLS,):
            masks = sam_network.decode(cells, box, place, side, embedding.device)
            inside = masks.logits > 0
            cut = inside[:, [0, -1]].any(axis=(1, 2)) | inside[:, :, [0, -1]].any(axis=(1, 2))
            kept = np.flatnonzero(~cut | (side == WINDOW_CELLS))
            whole = masks[kept].outlines()
            polygons += [largest_part(part) for part in shapely.intersection(whole, embedding.grid.box.polygon)]
            scores += (masks.quality * np.where(cut, 0.5, 1))[kept].tolist()
        found = np.array(polygons)
        fitting = shapely.dwithin(found, target, 2) * 1.0 if is_point else overlap(shapely.envelope(found), target)
        return self._distinct(embedding.grid.to_map(found), np.array(scores) * fitting, by_size=is_point)

    def _distinct(self, polygons: Array, scores: Array, *, by_size: bool) -> tuple[list[shapely.Polygon], int]:
        if self._size and by_size:
            ratios = np.sqrt(np.maximum(shapely.area(polygons), 1e-30)) / self._size
            scores = scores / (1 + np.log(ratios) ** 2)
        kept: list[shapely.Polygon] = []
        for index in np.argsort(-scores, kind="stable"):
            if scores[index] > 0 and all(overlap(polygons[index], other) < _SAME for other in kept):
                kept.append(polygons[index])
        ordered = sorted(kept[:_MAX_OUTLINES], key=lambda polygon: polygon.area)
        return ordered, ordered.index(kept[0]) if kept else 0


def _pixel_box(image: Image, area: shapely.Polygon) -> Box:
    return Box.around(image.grid.to_pixels(np.array([area]))[0].bounds)


def _middle(box: Box) -> tuple[float, float]:
    return (box.top + box.bottom) / 2, (box.left + box.right) / 2
