"""DINOv2's tokens of the image that SAM sees. They tell the class from other ground better than SAM's own do."""

from dataclasses import dataclass

import numpy as np

from ....common.cache import digest
from ...core import bands, feedback
from ...core.arrays import Array, FeatureTable, Points
from ...core.grid import Box
from ...features.tokens import TokenGrid
from ...instances.blending import blended
from ...io.token_cache import TokenCache
from ...io.windows import read_stretched
from ...methods.encoders import ENCODERS, dinov2_network
from ...methods.encoders.arithmetic import arithmetic
from .embedding import Embedding

ENCODER = ENCODERS["dinov2"]
_PATCH_PIXELS, _WINDOW_TOKENS, _OVERLAP_TOKENS = 14, 24, 2


@dataclass(frozen=True)
class Tokens:
    """The tokens of an embedding's image. Points are (x, y) in its pixels."""

    embedding: Embedding

    @property
    def _grid(self) -> TokenGrid:
        return TokenGrid(self.embedding.grid.box.shape, _PATCH_PIXELS, _WINDOW_TOKENS, _OVERLAP_TOKENS)

    def windows(self, points: Points) -> list[Box]:
        """The windows that a group of nearby points needs."""
        box = self._box(points)
        pixels = self._grid.in_pixels(box)
        near = self._grid.windows(np.broadcast_to(np.int32(1), pixels.shape), pixels)
        return [window for window in near if not window.clipped(box).empty]

    def encoded(self, window: Box) -> Array:
        """One window's (rows, columns, channels) tokens. They are 0 if the window is void."""
        image, device = self.embedding.image, self.embedding.device
        pixels, valid = read_stretched(image, self._grid.in_pixels(window), self.embedding.stretch)
        if not valid.any():
            return np.zeros((*window.shape, ENCODER.width), np.float16)
        colour = self._grid.padded(bands.select_bands(pixels, bands.colour_bands(image.roles)))
        cache = TokenCache(digest(ENCODER.name, ENCODER.sha256, arithmetic(device)))
        with feedback.timed(ENCODER.name):
            found = cache.tokens([colour], lambda window: dinov2_network.tokens(window, device))
        return found[0].reshape(*window.shape, ENCODER.width)

    def at(self, points: Points, ready: dict[Box, Array]) -> FeatureTable:
        """The tokens at a group of nearby points, from windows that are `ready`."""
        box = self._box(points)
        windows = ((window, ready[window]) for window in self.windows(points))
        return _interpolated(blended(windows, box, ENCODER.width, _OVERLAP_TOKENS), box, points)

    def projected(self, points: Points, weights: Array) -> Array:
        """The tokens at a group of nearby points, multiplied by the (channels, n) `weights`."""
        box = self._box(points)
        windows = ((window, self.encoded(window).astype(np.float32) @ weights) for window in self.windows(points))
        return _interpolated(blended(windows, box, weights.shape[1], _OVERLAP_TOKENS), box, points)

    def _box(self, points: Points) -> Box:
        """The tokens whose centres enclose the points, as far as the image has them."""
        places = (points[:, ::-1] / _PATCH_PIXELS - 0.5).clip(0, np.subtract(self._grid.box.shape, 1)).astype(int)
        return Box(*places.min(axis=0).tolist(), *(places.max(axis=0) + 2).tolist()).clipped(self._grid.box)


def _interpolated(values: Array, box: Box, points: Points) -> Array:
    last = np.subtract(box.shape, 1)
    places = (points[:, ::-1] / _PATCH_PIXELS - 0.5 - box[:2]).clip(0, last)
    first = places.astype(int)
    (top, left), (bottom, right) = first.T, np.minimum(first + 1, last).T
    down, across = (places - first).astype(np.float32).T[..., None]
    upper = values[top, left] * (1 - across) + values[top, right] * across
    lower = values[bottom, left] * (1 - across) + values[bottom, right] * across
    return np.asarray(upper * (1 - down) + lower * down)
