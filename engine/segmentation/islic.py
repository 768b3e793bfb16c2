"""Improved SLIC (Li et al. 2022, III-A): all bands, a quick-shift texture band, and centres free of gross errors."""

import numpy as np
from skimage.segmentation import quickshift

from ..core.arrays import Array, Mask, Pixels, SegmentImage, kernel
from .connectivity import connected
from .settings import SegmentationSettings

_ROUNDS = 10
_DEVIATIONS = 5.0  # lambda
# The paper's compactness of 10 is for CIELAB's 0..100, and its omega of 8000 for 16-bit data; these suit 0..255.
_COMPACTNESS = 10 * 2.55 * 2
_TEXTURE_WEIGHT = 255.0


def segment(pixels: Pixels, valid: Mask, settings: SegmentationSettings) -> SegmentImage:
    features = np.dstack([pixels, _TEXTURE_WEIGHT * texture_band(pixels)]).astype(np.float32) / np.float32(_COMPACTNESS)
    return connected(cluster(features, settings.size, _ROUNDS, _DEVIATIONS), valid, settings.size**2 / 4)


def texture_band(pixels: Pixels) -> Array:
    """Each pixel gets the mean grey, in 0..1, of its quick-shift region."""
    grey = pixels.mean(axis=2, dtype=np.float32) / 255
    # Quick shift's distances are made for lightness in 0..100.
    regions = quickshift(100 * grey[..., None], ratio=0.5, kernel_size=2, max_dist=6, convert2lab=False, rng=0)
    return np.asarray((np.bincount(regions.ravel(), grey.ravel()) / np.bincount(regions.ravel()))[regions])


@kernel
def cluster(features: Array, size: float, rounds: int, deviations: float) -> SegmentImage:
    """SLIC's local k-means. A centre moves to the mean of its pixels within `deviations` of it (eq. 6 to 8)."""
    rows, columns, bands = features.shape
    down, across = max(round(rows / size), 1), max(round(columns / size), 1)
    centres = np.empty((down * across, bands + 2), np.float32)
    for index in range(len(centres)):
        row, column = (index // across + 0.5) * rows / down, (index % across + 0.5) * columns / across
        centres[index, :bands] = features[int(row), int(column)]
        centres[index, bands], centres[index, bands + 1] = row, column
    segments = np.zeros((rows, columns), np.int32)
    for _ in range(rounds):
        distances = _assign(features, centres, size, segments)
        moments = np.zeros((len(centres), 3))
        for row in range(rows):
            for column in range(columns):
                label, distance = segments[row, column], distances[row, column]
                moments[label, 0] += 1
                moments[label, 1] += distance
                moments[label, 2] += distance * distance
        means = moments[:, 1] / np.maximum(moments[:, 0], 1)
        limits = deviations * np.sqrt(np.maximum(moments[:, 2] / np.maximum(moments[:, 0], 1) - means * means, 0))
        sums = np.zeros((len(centres), bands + 3))
        for row in range(rows):
            for column in range(columns):
                label = segments[row, column]
                if distances[row, column] < limits[label]:
                    for band in range(bands):
                        sums[label, band] += features[row, column, band]
                    sums[label, bands] += row
                    sums[label, bands + 1] += column
                    sums[label, bands + 2] += 1
        for index in range(len(centres)):
            if sums[index, -1] > 0:
                centres[index] = sums[index, :-1] / sums[index, -1]
    return segments + np.int32(1)


@kernel
def _assign(features: Array, centres: Array, size: float, segments: SegmentImage) -> Array:
    rows, columns, bands = features.shape
    nearest = np.full((rows, columns), 1e6, np.float32)
    reach = int(1.5 * size) + 1
    for index in range(len(centres)):
        y, x = centres[index, bands], centres[index, bands + 1]
        for row in range(max(int(y) - reach, 0), min(int(y) + reach + 1, rows)):
            for column in range(max(int(x) - reach, 0), min(int(x) + reach + 1, columns)):
                squared = ((row - y) ** 2 + (column - x) ** 2) / (size * size)
                for band in range(bands):
                    squared += (features[row, column, band] - centres[index, band]) ** 2
                if squared < nearest[row, column]:
                    nearest[row, column], segments[row, column] = squared, index
    return np.sqrt(nearest)
