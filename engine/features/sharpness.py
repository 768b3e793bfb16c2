"""How sharp the borders of things are in an image's own pixels, whatever fine texture lies over them."""

import cv2
import numpy as np

from ..core.arrays import Array, Mask, Pixels

_LEVELS = 4
_CELL = 2**_LEVELS
_FLAT, _BUSY = 0.4, 0.8  # quantiles of the cells' coarse detail
_BLURRED, _SHARP = 0.42, 0.6  # of the ratio: a sharp photograph has 0.7, and 0.45 once it is enlarged twice


def border_sharpness(pixels: Pixels, valid: Mask) -> float:
    """From 0, where pixels twice as wide would show the borders as well, to 1. The sides are multiples of 16.

    It is the ratio of the two finest levels' Haar detail, each as its excess in the cells with borders over that in
    flat cells. Grain and noise are in both kinds, and cancel.
    """
    cells, values, details = (valid.shape[1] // _CELL, valid.shape[0] // _CELL), pixels.astype(np.float32), []
    whole = _averaged(valid.astype(np.float32), cells).ravel() == 1
    if not whole.any():
        return 0.0
    for _ in range(_LEVELS):
        coarser = np.atleast_3d(_averaged(values, (values.shape[1] // 2, values.shape[0] // 2)))
        detail = np.square(values - coarser.repeat(2, axis=0).repeat(2, axis=1)).sum(axis=2)
        details.append(_averaged(detail, cells).ravel()[whole])
        values = coarser
    coarse = details[2] + details[3]
    flat, busy = np.quantile(coarse, [_FLAT, _BUSY])
    finest, second = (detail[coarse >= busy].mean() - detail[coarse <= flat].mean() for detail in details[:2])
    return float(np.interp(finest / second, [_BLURRED, _SHARP], [0, 1])) if second > 0 else 0.0


def _averaged(values: Array, size: tuple[int, int]) -> Array:
    return cv2.resize(values, size, interpolation=cv2.INTER_AREA)
