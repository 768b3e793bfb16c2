"""Measuring how sharp the borders in an image are, without being misled by fine texture."""

import cv2
import numpy as np

from ..core.arrays import Array, Mask, Pixels

_LEVELS = 4
_CELL = 2**_LEVELS
_FLAT, _BUSY = 0.4, 0.8  # quantiles of the cells' coarse detail
_BLURRED, _SHARP = 0.42, 0.6  # of the ratio: a sharp photograph has 0.7, and 0.45 once it is enlarged twice


def border_sharpness(pixels: Pixels, valid: Mask) -> float:
    """The sharpness, from 0 (pixels twice as wide would show the borders equally well) to 1.

    The image's sides must be multiples of 16. The measure is the ratio of the Haar detail at the two finest levels. At
    each level, the detail of flat cells is subtracted from that of cells with borders, which removes noise.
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
