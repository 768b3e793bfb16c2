"""Spectral features of objects, in the image's own units."""

import numpy as np

from ..core import bands
from ..core.arrays import Array, Pixels, SegmentImage, kernel
from ..core.stretch import Stretch


@kernel
def band_moments(segments: SegmentImage, count: int, pixels: Array) -> tuple[Array, Array]:
    """Each object's mean and standard deviation in every band. NaN pixels are left out."""
    depth = pixels.shape[2]
    sizes, means, squares = np.zeros((count + 1, depth)), np.zeros((count + 1, depth)), np.zeros((count + 1, depth))
    for row in range(segments.shape[0]):
        for column in range(segments.shape[1]):
            label = segments[row, column]
            for band in range(depth):
                value = np.float64(pixels[row, column, band])
                if value == value:
                    sizes[label, band] += 1
                    step = value - means[label, band]
                    means[label, band] += step / sizes[label, band]
                    squares[label, band] += step * (value - means[label, band])
    return means, np.sqrt(squares / np.maximum(sizes, 1))


def normalised_difference(first: Array, second: Array) -> Array:
    return np.asarray((first - second) / np.maximum(np.abs(first) + np.abs(second), 1e-12))


def stretched_moments(segments: SegmentImage, count: int, pixels: Pixels, stretch: Stretch) -> tuple[Array, Array]:
    """`band_moments` of stretched pixels, brought back to the image's units."""
    means, deviations = band_moments(segments, count, pixels)
    return stretch.restore(means), stretch.restore(deviations) - stretch.low


def spectral_features(means: Array, deviations: Array, roles: list[str]) -> dict[str, Array]:
    """Band means and deviations, brightness and maximum difference; NDVI and NDWI where the bands allow."""
    names = [role if role != bands.OTHER else f"b{index + 1}" for index, role in enumerate(roles)]
    light = means[:, [index for index, role in enumerate(roles) if role != bands.HEIGHT] or [0]]
    features = {f"mean_{name}": means[:, band] for band, name in enumerate(names)}
    features |= {f"sd_{name}": deviations[:, band] for band, name in enumerate(names)}
    features["brightness"] = light.mean(axis=1)
    features["max_diff"] = np.ptp(light, axis=1) / np.maximum(np.abs(light).mean(axis=1), 1e-12)
    for index, pair in (("ndvi", (bands.NIR, bands.RED)), ("ndwi", (bands.GREEN, bands.NIR))):
        if set(pair) <= set(roles):
            features[index] = normalised_difference(*(means[:, roles.index(role)] for role in pair))
    return features
