"""Averaging a network's coarse feature maps over objects."""

import numpy as np

from ..core.arrays import Array, FeatureTable, SegmentImage, kernel


def object_means(activations: Array, stride: int, segments: SegmentImage, count: int) -> FeatureTable:
    """The mean of a (rows, columns, channels) map over each object, as if it were enlarged bilinearly first.

    Cell (i, j) is centred on pixel (stride * i, stride * j).
    """
    return _object_means(np.ascontiguousarray(activations, np.float32), stride, segments, count)


@kernel
def _object_means(activations: Array, stride: int, segments: SegmentImage, count: int) -> FeatureTable:
    rows, columns = segments.shape
    height, width, channels = activations.shape
    sums = np.zeros((count + 1, channels), np.float32)
    sizes = np.zeros(count + 1, np.float32)
    # Between four cell centres, each object needs only its pixel count and three moments of position.
    moments = np.zeros((count + 1, 4), np.float32)
    present = np.empty(stride * stride + 1, np.uint32)
    step = np.float32(1 / stride)
    for i in range((rows + stride - 1) // stride):
        for j in range((columns + stride - 1) // stride):
            found = 0
            for dy in range(min(stride, rows - i * stride)):
                for dx in range(min(stride, columns - j * stride)):
                    # With unsigned indexes, numba skips its check for negative ones.
                    number = np.uint32(segments[np.uint32(i * stride + dy), np.uint32(j * stride + dx)])
                    present[np.uint32(found)] = number
                    found += moments[number, 0] == 0
                    y, x = np.float32(dy) * step, np.float32(dx) * step
                    moments[number, 0] += 1
                    moments[number, 1] += y
                    moments[number, 2] += x
                    moments[number, 3] += y * x
            top, left = np.uint32(min(i, height - 1)), np.uint32(min(j, width - 1))
            bottom, right = np.uint32(min(i + 1, height - 1)), np.uint32(min(j + 1, width - 1))
            for index in range(found):
                number = present[index]
                size, y, x, both = moments[number, 0], moments[number, 1], moments[number, 2], moments[number, 3]
                for channel in range(channels):
                    sums[number, channel] += (
                        (size - y - x + both) * activations[top, left, channel]
                        + (x - both) * activations[top, right, channel]
                        + (y - both) * activations[bottom, left, channel]
                        + both * activations[bottom, right, channel]
                    )
                sizes[number] += size
                for moment in range(4):
                    moments[number, moment] = 0
    for row in range(count + 1):
        for channel in range(channels):
            sums[row, channel] /= max(sizes[row], np.float32(1))
    return sums
