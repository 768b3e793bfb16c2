"""Cutting objects at steps in height, such as the eaves of a roof that has the colour of its yard."""

import numpy as np

from ..core.arrays import Array, Mask, SegmentImage, kernel
from .connectivity import absorb, connected_components, pixel_counts

_MIN_STEP = 2.0  # metres between the two levels
_MIN_EXPLAINED = 0.8  # the share of variance that the two levels must explain; on an even slope they explain 0.75
_MIN_PIXELS = 8  # smaller parts are slivers, caused by heights that are shifted a pixel against the image


def cut_at_steps(segments: SegmentImage, heights: Array) -> SegmentImage:
    """Split each object that has two levels of height. `heights` are in metres above ground, NaN where unknown."""
    upper, stepped = _levels(segments, heights, int(segments.max()))
    if not stepped.any():
        return segments
    parts, source = connected_components(2 * segments + upper)
    slivers = (pixel_counts(parts) < _MIN_PIXELS) & stepped[source // 2]
    return absorb(parts, slivers)[0]


@kernel
def _levels(segments: SegmentImage, heights: Array, count: int) -> tuple[Mask, Mask]:
    """Which pixels are on the upper of two levels, and which objects have two."""
    thresholds, stepped = np.full(count + 1, np.inf), np.zeros(count + 1, np.bool_)
    # The first round finds each object's mean; the others move it to halfway between the levels.
    for _ in range(3):
        moments = np.zeros((count + 1, 2, 3))
        for row in range(segments.shape[0]):
            for column in range(segments.shape[1]):
                label, value = segments[row, column], heights[row, column]
                if value == value:
                    side = int(value > thresholds[label])
                    moments[label, side, 0] += 1
                    moments[label, side, 1] += value
                    moments[label, side, 2] += value * value
        for label in range(1, count + 1):
            below, above = moments[label, 0, 0], moments[label, 1, 0]
            low = moments[label, 0, 1] / max(below, 1)
            high = moments[label, 1, 1] / above if above else low
            between = below * above / max(below + above, 1) * (high - low) ** 2
            within = moments[label, 0, 2] - below * low**2 + moments[label, 1, 2] - above * high**2
            clear = high - low >= _MIN_STEP and between >= _MIN_EXPLAINED * (between + within)
            thresholds[label], stepped[label] = (low + high) / 2, clear and min(below, above) >= _MIN_PIXELS
    upper = np.zeros(segments.shape, np.bool_)
    for row in range(segments.shape[0]):
        for column in range(segments.shape[1]):
            label = segments[row, column]
            upper[row, column] = stepped[label] and heights[row, column] > thresholds[label]
    return upper, stepped
