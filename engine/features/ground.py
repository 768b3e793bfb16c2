"""Estimating the ground under a surface model, with the simple morphological filter (Pingel et al. 2013).

That filter mistakes a house on a slope for part of the hill. So it is repeated on the surface minus the last estimate
of the ground.
"""

import cv2
import numpy as np

from ..core.arrays import Array, Mask

REACH = 128.0  # metres: the ground at a place depends on the surface within this distance
_RADII = (2, 4, 6, 8, 12, 16, 22, 30, 40, 50)  # metres. A roof wider than twice the last radius is taken for ground
_STEP, _SLOPE = 0.3, 0.07  # an opening may lower ground by _STEP metres, plus _SLOPE for each metre of radius
_FIRST_SLOPE = 0.15  # before the hills are taken out
_TREND = 12.0  # metres
_PIT = 3.0  # metres below the trend. Deeper points are survey errors, and would pull every wide opening down
_ROUNDS = 3


def estimate_ground(surface: Array, cell: float) -> Array:
    """The ground under a (rows, columns) surface with cells of `cell` metres. Holes are NaN, and come back filled."""
    known = ~np.isnan(surface)
    if not known.any():
        return surface
    level = _plane(surface, known)
    surface = (surface - level).astype(np.float32)
    without_pits = np.where(known, cv2.medianBlur(_filled(surface, known), 3), np.nan)
    ground = _filled(without_pits, _bare(without_pits, cell, _FIRST_SLOPE))
    for _ in range(_ROUNDS):
        trend = _smoothed(ground, _TREND / cell)
        rest = surface - trend
        rest[rest < -_PIT] = np.nan
        ground = trend + _filled(rest, _bare(rest, cell, _SLOPE))
    return np.asarray(ground + level, np.float32)


def _plane(surface: Array, known: Mask) -> Array:
    """The best-fitting plane. It is subtracted first, or an opening would cut into the ground at the top of a slope."""
    rows, columns = np.argwhere(known).T
    terms = np.column_stack([np.ones(len(rows)), rows - rows.mean(), columns - columns.mean()])
    middle, down, across = np.linalg.lstsq(terms.T @ terms, terms.T @ surface[known], rcond=None)[0]
    every_row, every_column = np.ogrid[: surface.shape[0], : surface.shape[1]]
    return np.asarray(middle + down * (every_row - rows.mean()) + across * (every_column - columns.mean()))


def _bare(surface: Array, cell: float, slope: float) -> Mask:
    """The bare ground: where no morphological opening lowers the surface much more than the next smaller one does."""
    holes = np.isnan(surface)
    bare, last = ~holes, np.where(holes, np.float32(1e6), surface)
    for radius in sorted({max(round(metres / cell), 1) for metres in _RADII}):
        window = np.ones((2 * radius + 1,) * 2, np.uint8)
        opened = cv2.dilate(np.where(holes, np.float32(-1e6), cv2.erode(last, window)), window)
        bare &= last - opened <= _STEP + slope * radius * cell
        last = np.where(holes, last, opened)
    return bare


def _smoothed(values: Array, sigma: float) -> Array:
    """A Gaussian blur. The padding continues a slope beyond the edge."""
    margin = int(3 * sigma) + 1
    padded = np.pad(values, margin, mode="reflect", reflect_type="odd")
    return np.asarray(cv2.GaussianBlur(padded, (2 * margin + 1,) * 2, sigma)[margin:-margin, margin:-margin])


def _filled(values: Array, known: Mask) -> Array:
    """The values with their gaps interpolated smoothly. Each level of an image pyramid fills the gaps of the next."""
    if known.all() or not known.any():
        return np.where(known, values, np.float32(0))
    rows, columns = values.shape
    even = ((0, rows % 2), (0, columns % 2))
    sums, counts = (halved(np.pad(plane, even)) for plane in (np.where(known, values, 0), known.astype(np.float32)))
    coarse = _filled(sums / np.maximum(counts, 0.25), counts > 0)
    filled = np.where(known, values, cv2.resize(coarse, None, fx=2, fy=2)[:rows, :columns])
    for _ in range(6):
        filled = np.where(known, values, cv2.blur(filled, (3, 3)))
    return filled


def halved(values: Array, join: np.ufunc | None = None) -> Array:
    """The array at half its size: the mean of each 2 x 2 block, or its values combined by `join`."""
    pair = join or np.add
    rows = pair(values[::2], values[1::2])
    return np.asarray(pair(rows[:, ::2], rows[:, 1::2]) / (1 if join else 4))
