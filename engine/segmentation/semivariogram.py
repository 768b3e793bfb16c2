"""Estimating the scale of an image's objects from its semivariogram (Chen and Ming 2019, 2.3)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Mask, Pixels

MAX_LAG = 64
_LEVELLED = 0.1  # of the steepest rise


@dataclass(frozen=True)
class ScaleEstimate:
    """A semivariogram and the lag chosen from it.

    `semivariance[h]` is for lag h. Unless it `peaked`, the fallback rule gave `lag`.
    """

    semivariance: Array
    lag: int
    peaked: bool

    @property
    def window(self) -> int:
        return 2 * self.lag + 1

    def explain(self) -> str:
        fallback = f"never stops rising within {MAX_LAG} pixels; its rise falls to a tenth of the steepest"
        rule = "stops rising" if self.peaked else fallback
        return f"The semivariance {rule} at a lag of {self.lag} pixels, so the window is {self.window} pixels."


def estimate(windows: Iterable[tuple[Pixels, Mask]]) -> ScaleEstimate:
    """From windows and their valid pixels: the mean of the horizontal and vertical semivariance of grey, by lag."""
    squares, pairs = np.zeros(MAX_LAG + 1), np.zeros(MAX_LAG + 1)
    for pixels, mask in windows:
        upright = pixels.mean(axis=2, dtype=np.float32)
        for grey, valid in ((upright, mask), (upright.T, mask.T)):
            for lag in range(1, min(MAX_LAG + 1, len(grey))):
                both = valid[lag:] & valid[:-lag]
                squares[lag] += np.square((grey[lag:] - grey[:-lag]) * both).sum()
                pairs[lag] += both.sum()
    semivariance = squares / np.maximum(2 * pairs, 1)
    rises = np.diff(semivariance)  # rises[h - 1] is the paper's increase at lag h (eq. 2)
    if (rises <= 0).any():
        return ScaleEstimate(semivariance, int(np.argmax(rises <= 0)) + 1, True)
    levelled = rises <= _LEVELLED * rises.max()
    return ScaleEstimate(semivariance, int(np.argmax(levelled)) + 1 if levelled.any() else MAX_LAG, False)
