"""A vision transformer's tokens over a large image: windows that overlap, blended and averaged over each object.

The windows depend only on the size of the whole image. So every tile sees the same tokens, and tiles leave no seams.
Boxes here count tokens, unless their name says pixels.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, FeatureTable, Pixels, SegmentImage
from ..core.grid import Box
from .pooling import object_means


@dataclass(frozen=True)
class TokenGrid:
    """The tokens of an image of `shape` pixels.

    A token is `patch` pixels wide. A window is at most `side` tokens wide, and shares `overlap` tokens with the next.
    """

    shape: tuple[int, int]
    patch: int
    side: int
    overlap: int

    @property
    def box(self) -> Box:
        return Box(0, 0, *(math.ceil(length / self.patch) for length in self.shape))

    def windows(self, segments: SegmentImage, pixel_box: Box) -> list[Box]:
        """The windows that the objects need. `segments` covers `pixel_box`."""
        needed = self._around(pixel_box)
        rows = [span for span in self._spans(self.box.bottom) if span[0] < needed.bottom and span[1] > needed.top]
        columns = [span for span in self._spans(self.box.right) if span[0] < needed.right and span[1] > needed.left]
        windows = (Box(top, left, bottom, right) for top, bottom in rows for left, right in columns)
        reaches = ((window, self.in_pixels(window.grown(1)).clipped(pixel_box)) for window in windows)
        return [window for window, reach in reaches if not reach.empty and segments[reach.within(pixel_box)].any()]

    def in_pixels(self, window: Box) -> Box:
        """The pixels of a window that lie on the image."""
        return Box(*(self.patch * edge for edge in window)).clipped(Box(0, 0, *self.shape))

    def padded(self, pixels: Pixels) -> Pixels:
        """A window's pixels, mirrored out to whole tokens at the image's last row and column."""
        rows, columns = (-length % self.patch for length in pixels.shape[:2])
        return np.pad(pixels, ((0, rows), (0, columns), (0, 0)), mode="symmetric")

    def object_means(
        self, tokens: Iterable[tuple[Box, Array]], width: int, segments: SegmentImage, pixel_box: Box, count: int
    ) -> FeatureTable:
        """The mean token of each of `count` objects. `tokens` pairs each window with its (rows, columns, width)."""
        around = self._around(pixel_box)
        box = around.clipped(self.box)
        sums, totals = np.zeros((*box.shape, width), np.float32), np.zeros((*box.shape, 1), np.float32)
        for window, values in tokens:
            common = window.clipped(box)
            weights = np.outer(*map(self._ramp, window.shape))[common.within(window)][..., None]
            sums[common.within(box)] += weights * values[common.within(window)]
            totals[common.within(box)] += weights
        # Pixels between the image's edge and the first token's centre take that token.
        blended = np.pad(
            sums / np.maximum(totals, 1), ((box.top - around.top, 0), (box.left - around.left, 0), (0, 0)), mode="edge"
        )
        above, before = (
            pixel - token * self.patch - self.patch // 2 for pixel, token in zip(pixel_box[:2], around[:2], strict=True)
        )
        return object_means(blended, self.patch, np.pad(segments, ((above, 0), (before, 0))), count)

    def _around(self, pixel_box: Box) -> Box:
        """The tokens whose centres enclose these pixels. They may reach one token beyond the image."""
        top, left, bottom, right = (edge - self.patch // 2 for edge in pixel_box)
        return Box(top // self.patch, left // self.patch, (bottom - 1) // self.patch + 2, (right - 1) // self.patch + 2)

    def _spans(self, length: int) -> list[tuple[int, int]]:
        """The fewest windows along one axis, of nearly equal size, so that none overlaps more than it must."""
        count = max(math.ceil((length - self.overlap) / (self.side - self.overlap)), 1)
        starts = [round(step * (length - self.overlap) / count) for step in range(count + 1)]
        return [(start, following + self.overlap) for start, following in itertools.pairwise(starts)]

    def _ramp(self, length: int) -> Array:
        """The weight of each token along a window. It falls towards the edges, where a token sees less."""
        steps = np.arange(1, length + 1, dtype=np.float32)
        return np.minimum(np.minimum(steps, steps[::-1]), self.overlap + 1)
