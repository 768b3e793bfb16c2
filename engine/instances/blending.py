"""Joining a network's overlapping windows into one map without seams."""

from collections.abc import Iterable

import numpy as np

from ..core.arrays import Array, converted
from ..core.grid import Box


def blended(windows: Iterable[tuple[Box, Array]], box: Box, channels: int, overlap: int) -> Array:
    """The (rows, columns, channels) of `box`. A window counts less near its edges, where the network sees less."""
    sums, totals = np.zeros((*box.shape, channels), np.float32), np.zeros((*box.shape, 1), np.float32)
    for window, values in windows:
        if not (common := window.clipped(box)).empty:
            shares = np.outer(*(_ramp(length, overlap) for length in window.shape))[common.within(window)][..., None]
            part = converted(values[common.within(window)].reshape(-1, channels), np.float32)
            sums[common.within(box)] += shares * part.reshape(*common.shape, channels)
            totals[common.within(box)] += shares
    return np.asarray(np.divide(sums, np.maximum(totals, 1), out=sums))


def _ramp(length: int, overlap: int) -> Array:
    steps = np.arange(1, length + 1, dtype=np.float32)
    return np.minimum(np.minimum(steps, steps[::-1]), overlap + 1)
