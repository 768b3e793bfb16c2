"""What heights say of a candidate: whether it stands above the ground, has one top, and has no step inside."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from ..core.arrays import Array, Indexes, PixelPlaces, Rows
from ..core.grid import Box

_RAISED_METRES = 2.0
_BLUR = 2.0  # in a mask's values, which is about a fifth of a typical instance


@dataclass(frozen=True)
class Relief(Rows):
    """The mean height in metres, which is NaN if it is mostly unknown, and three measures from 0 to about 1.

    `raised` is the share that stands above the ground. `topped` is 1 if a highest point lies at the middle.
    `unevenness` is the spread of the heights, relative to their mean.
    """

    height: Array
    raised: Array
    topped: Array
    unevenness: Array


def measure_relief(owners: Indexes, places: PixelPlaces, heights: Array, box: Box) -> Relief:
    """For masks given as the `places` of their `owners`. `heights` cover `box`. All count a mask's values."""
    places = (places - box[:2]).clip(0, np.subtract(box.shape, 1))
    counts, known = np.bincount(owners), ~np.isnan(heights)
    heights, weights = np.where(known, heights, 0), known[tuple(places.T)]
    totals, values = np.bincount(owners, weights), heights[tuple(places.T)]

    def mean(of: Array) -> Array:
        return np.asarray(np.bincount(owners, of * weights) / np.maximum(totals, 1))

    smooth = cv2.GaussianBlur(heights, (0, 0), _BLUR)
    tops = (smooth >= cv2.dilate(smooth, np.ones((5, 5), np.uint8))) & (smooth > _RAISED_METRES)
    to_top = ndimage.distance_transform_edt(~tops) if tops.any() else np.full(tops.shape, np.inf)
    middles = tuple((np.bincount(owners, axis) / counts).round().astype(int) for axis in places.T)
    height = mean(values)
    return Relief(
        np.where(totals > counts / 2, height, np.nan),
        mean(np.minimum(values / _RAISED_METRES, 1)),
        np.exp(-4 * to_top[middles] ** 2 / counts),
        np.sqrt(np.maximum(mean(values**2) - height**2, 0)) / (height + _RAISED_METRES),
    )
