"""Averaging a network's coarse feature maps over objects."""

import numpy as np

from ..arrays import Array, Labels, kernel


def object_means(features: Array, stride: int, labels: Labels, count: int) -> Array:
    """The mean of a (rows, columns, channels) map over each label, as if it were enlarged bilinearly first.

    Cell (i, j) is centred on pixel (stride * i, stride * j). Returns one row per label, row 0 for void.
    """
    return _object_means(np.ascontiguousarray(features, np.float32), stride, labels, count)


@kernel
def _object_means(features: Array, stride: int, labels: Labels, count: int) -> Array:
    rows, columns = labels.shape
    height, width, channels = features.shape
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
                    # Unsigned indexes spare numba's check for counting from the end.
                    label = np.uint32(labels[np.uint32(i * stride + dy), np.uint32(j * stride + dx)])
                    present[np.uint32(found)] = label
                    found += moments[label, 0] == 0
                    y, x = np.float32(dy) * step, np.float32(dx) * step
                    moments[label, 0] += 1
                    moments[label, 1] += y
                    moments[label, 2] += x
                    moments[label, 3] += y * x
            top, left = np.uint32(min(i, height - 1)), np.uint32(min(j, width - 1))
            bottom, right = np.uint32(min(i + 1, height - 1)), np.uint32(min(j + 1, width - 1))
            for index in range(found):
                label = present[index]
                size, y, x, both = moments[label, 0], moments[label, 1], moments[label, 2], moments[label, 3]
                for channel in range(channels):
                    sums[label, channel] += (
                        (size - y - x + both) * features[top, left, channel]
                        + (x - both) * features[top, right, channel]
                        + (y - both) * features[bottom, left, channel]
                        + both * features[bottom, right, channel]
                    )
                sizes[label] += size
                for moment in range(4):
                    moments[label, moment] = 0
    for row in range(count + 1):
        for channel in range(channels):
            sums[row, channel] /= max(sizes[row], np.float32(1))
    return sums
