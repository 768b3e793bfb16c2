"""Averaging a feature map over square patches, so that one pass of a network serves all patches of an image."""

import numpy as np

from ..core.arrays import Array, FeatureTable, PixelPlaces, Sizes, kernel

_MAX_CELLS = 16  # along a side; a wider square is sampled


def patch_means(activations: Array, stride: int, centres: PixelPlaces, sides: Sizes) -> FeatureTable:
    """The mean of a (rows, columns, channels) map over the part of each square that lies on it.

    Cell (i, j) is centred on pixel (stride * i, stride * j). A square counts as at least one cell wide, which
    interpolates between cells.
    """
    places, halves = centres / stride + 0.5, np.maximum(sides / stride, 1) / 2
    return _patch_means(np.ascontiguousarray(activations, np.float32), places, halves.astype(float))


@kernel
def _patch_means(activations: Array, places: Array, halves: Array) -> FeatureTable:
    rows, columns, channels = activations.shape
    means = np.zeros((len(places), channels), np.float32)
    for patch in range(len(places)):
        y, x, half = places[patch, 0], places[patch, 1], halves[patch]
        top, bottom, left, right = max(y - half, 0), min(y + half, rows), max(x - half, 0), min(x + half, columns)
        step, total = 1 + int(2 * half) // _MAX_CELLS, np.float32(0)
        for row in range(int(top), int(np.ceil(bottom)), step):
            height = min(row + 1, bottom) - max(row, top)
            for column in range(int(left), int(np.ceil(right)), step):
                weight = np.float32(height * (min(column + 1, right) - max(column, left)))
                total += weight
                # With unsigned indexes, numba skips its check for negative ones.
                for channel in range(channels):
                    means[patch, channel] += weight * activations[np.uint32(row), np.uint32(column), channel]
        for channel in range(channels):
            means[patch, channel] /= total
    return means
