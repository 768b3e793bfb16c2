"""Telling which samples an earlier model has already learnt, so that no estimate is tested on them."""

import numpy as np
import scipy  # which loads its parts when they are first used

from ..core.arrays import Array, Mask
from .folds import NEIGHBOUR_PIXELS

_COMPARED = 300, 5000
_MIN_MATCHES = 4


def already_seen(clicks: Array, earlier: Array, same_image: bool) -> Mask:
    """For (row, column, label) clicks on one image, which lie at or beside `earlier` ones.

    On another image they may be the same samples still: a crop or a second date shows their pattern, shifted.
    """
    if not len(clicks) or not len(earlier):
        return np.zeros(len(clicks), bool)
    shift = np.zeros(2) if same_image else _common_shift(clicks[: _COMPARED[0]], earlier[: _COMPARED[1]])
    if shift is None:
        return np.zeros(len(clicks), bool)
    return np.asarray(scipy.spatial.KDTree(earlier[:, :2] + shift).query(clicks[:, :2])[0] <= NEIGHBOUR_PIXELS)


def _common_shift(clicks: Array, earlier: Array) -> Array | None:
    one, other = np.nonzero(clicks[:, None, 2] == earlier[:, 2])
    shifts, counts = np.unique(clicks[one, :2] - earlier[other, :2], axis=0, return_counts=True)
    needed = max(_MIN_MATCHES, min(len(clicks), len(earlier)) / 10)
    return np.asarray(shifts[counts.argmax()]) if counts.max(initial=0) >= needed else None
