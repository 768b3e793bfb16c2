"""The shape features that eCognition users know, in pixels."""

import numpy as np

from ..core.arrays import Array, SegmentImage, kernel


def shape_features(segments: SegmentImage, count: int) -> dict[str, Array]:
    sums = _moments(segments, count)
    size = np.maximum(sums[:, 0], 1)
    border, centres = sums[:, 6], sums[:, 1:3] / size[:, None]
    # A pixel is a square, not a point: it adds a twelfth to each variance.
    down, across = (sums[:, 3:5] / size[:, None] - centres**2 + 1 / 12).T
    both = sums[:, 5] / size - centres[:, 0] * centres[:, 1]
    spread = np.hypot((across - down) / 2, both)
    major, minor = (across + down) / 2 + spread, np.maximum((across + down) / 2 - spread, 1e-9)
    angle, elongation = np.arctan2(2 * both, across - down) / 2, np.sqrt(major / minor)
    length, width = np.sqrt(size * elongation), np.sqrt(size / elongation)
    fits = _fits(segments, centres, angle, length, width)
    in_rectangle, in_ellipse, outer, inner, first, last, lowest, highest = fits.T
    return {
        "area_px": sums[:, 0],
        "len_width": elongation,
        "density": np.sqrt(size) / (1 + np.sqrt(across + down)),
        "roundness": np.maximum(outer - inner, 0),
        "compact": (last - first + 1) * (highest - lowest + 1) / size,
        "border_idx": border / (2 * (length + width)),
        "shape_idx": border / (4 * np.sqrt(size)),
        "direction": (90 + np.degrees(angle)) % 180,  # clockwise from the image's up
        "ellip_fit": np.maximum(2 * in_ellipse / size - 1, 0),
        "rect_fit": in_rectangle / size,
        "asymmetry": 1 - 1 / elongation,
    }


@kernel
def _open_sides(segments: SegmentImage, row: int, column: int) -> int:
    own, (rows, columns) = segments[row, column], segments.shape
    sides = int(row == 0 or segments[row - 1, column] != own) + int(row == rows - 1 or segments[row + 1, column] != own)
    sides += int(column == 0 or segments[row, column - 1] != own)
    return sides + int(column == columns - 1 or segments[row, column + 1] != own)


@kernel
def _moments(segments: SegmentImage, count: int) -> Array:
    sums = np.zeros((count + 1, 7))
    for row in range(segments.shape[0]):
        for column in range(segments.shape[1]):
            terms = (1, row, column, row * row, column * column, row * column, _open_sides(segments, row, column))
            for term in range(7):
                sums[segments[row, column], term] += terms[term]
    return sums


@kernel
def _fits(segments: SegmentImage, centres: Array, angle: Array, length: Array, width: Array) -> Array:
    """Against the rectangle and the ellipse of each object's area and proportions: pixels inside each, the radii of
    the enclosing and the enclosed ellipse, and the object's reach along and across its axis."""
    fits = np.zeros((len(centres), 8))
    fits[:, 3] = 1e9
    cosines, sines = np.cos(angle), np.sin(angle)
    for row in range(segments.shape[0]):
        for column in range(segments.shape[1]):
            own = segments[row, column]
            y, x = row - centres[own, 0], column - centres[own, 1]
            along, across = x * cosines[own] + y * sines[own], y * cosines[own] - x * sines[own]
            radius = np.sqrt(np.pi * ((along / length[own]) ** 2 + (across / width[own]) ** 2))
            fits[own, 0] += abs(along) <= length[own] / 2 and abs(across) <= width[own] / 2
            fits[own, 1] += radius <= 1
            if _open_sides(segments, row, column):
                fits[own, 2], fits[own, 3] = max(fits[own, 2], radius), min(fits[own, 3], radius)
            fits[own, 4], fits[own, 5] = min(fits[own, 4], along), max(fits[own, 5], along)
            fits[own, 6], fits[own, 7] = min(fits[own, 6], across), max(fits[own, 7], across)
    return fits
