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
    label, (rows, columns) = segments[row, column], segments.shape
    sides = int(row == 0 or segments[row - 1, column] != label) + int(
        row == rows - 1 or segments[row + 1, column] != label
    )
    sides += int(column == 0 or segments[row, column - 1] != label)
    return sides + int(column == columns - 1 or segments[row, column + 1] != label)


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
    """How each object fits the rectangle and the ellipse that have its area and proportions.

    The columns are the pixels inside each, the radii of the enclosing and the enclosed ellipse, and the object's extent
    along and across its axis.
    """
    fits = np.zeros((len(centres), 8))
    fits[:, 3] = 1e9
    cosines, sines = np.cos(angle), np.sin(angle)
    for row in range(segments.shape[0]):
        for column in range(segments.shape[1]):
            label = segments[row, column]
            y, x = row - centres[label, 0], column - centres[label, 1]
            along, across = x * cosines[label] + y * sines[label], y * cosines[label] - x * sines[label]
            radius = np.sqrt(np.pi * ((along / length[label]) ** 2 + (across / width[label]) ** 2))
            fits[label, 0] += abs(along) <= length[label] / 2 and abs(across) <= width[label] / 2
            fits[label, 1] += radius <= 1
            if _open_sides(segments, row, column):
                fits[label, 2], fits[label, 3] = max(fits[label, 2], radius), min(fits[label, 3], radius)
            fits[label, 4], fits[label, 5] = min(fits[label, 4], along), max(fits[label, 5], along)
            fits[label, 6], fits[label, 7] = min(fits[label, 6], across), max(fits[label, 7], across)
    return fits
