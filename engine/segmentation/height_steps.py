"""Cutting objects at steps in height, such as the eaves of a roof that has the colour of its yard."""

import numpy as np

from ..core.arrays import Array, Mask, SegmentImage, kernel
from .connectivity import absorb, connected_components, pixel_counts

_MIN_STEP = 2.0  # metres between the two levels
_MIN_EXPLAINED = 0.8  # of the variance, by the two levels. They explain three quarters of an even slope's
_MIN_PIXELS = 8  # less is a fringe, where the heights lie a pixel off the image


def cut_at_steps(segments: SegmentImage, heights: Array) -> SegmentImage:
    """An object that stands on two levels falls apart. `heights` are in metres above ground, NaN where unknown."""
    upper, stepped = _levels(segments, heights, int(segments.max()))
    if not stepped.any():
        return segments
    parts, source = connected_components(2 * segments + upper)
    crumbs = (pixel_counts(parts) < _MIN_PIXELS) & stepped[source // 2]
    return absorb(parts, crumbs)[0]


@kernel
def _levels(segments: SegmentImage, heights: Array, count: int) -> tuple[Mask, Mask]:
    """Which pixels are on the upper of two levels, and which objects have two."""
    thresholds, stepped = np.full(count + 1, np.inf), np.zeros(count + 1, np.bool_)
    # The first round finds each object's mean; the others move it to halfway between the levels.
    for _ in range(3):
        moments = np.zeros((count + 1, 2, 3))
        for row in range(segments.shape[0]):
            for column in range(segments.shape[1]):
                own, value = segments[row, column], heights[row, column]
                if value == value:
                    side = int(value > thresholds[own])
                    moments[own, side, 0] += 1
                    moments[own, side, 1] += value
                    moments[own, side, 2] += value * value
        for own in range(1, count + 1):
            below, above = moments[own, 0, 0], moments[own, 1, 0]
            low = moments[own, 0, 1] / max(below, 1)
            high = moments[own, 1, 1] / above if above else low
            between = below * above / max(below + above, 1) * (high - low) ** 2
            within = moments[own, 0, 2] - below * low**2 + moments[own, 1, 2] - above * high**2
            clear = high - low >= _MIN_STEP and between >= _MIN_EXPLAINED * (between + within)
            thresholds[own], stepped[own] = (low + high) / 2, clear and min(below, above) >= _MIN_PIXELS
    upper = np.zeros(segments.shape, np.bool_)
    for row in range(segments.shape[0]):
        for column in range(segments.shape[1]):
            own = segments[row, column]
            upper[row, column] = stepped[own] and heights[row, column] > thresholds[own]
    return upper, stepped
