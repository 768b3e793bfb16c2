"""Features of objects in a further layer, such as another date, more bands or an index."""

import cv2
import numpy as np

from ..core.arrays import FeatureTable, Mask, Pixels
from ..segmentation.objects import Objects
from .spectral import band_moments

STATISTICS_PER_BAND = 3
LIKENESS_SCALES = (3, 8)  # pixels
_GRAIN = 20  # a variance of brightness that is only noise


def coverage(valid: Mask, objects: Objects) -> Mask:
    """Whether a layer has values for most of each object."""
    return np.asarray(2 * np.bincount(objects.segments[~valid], minlength=objects.count + 1) < objects.sizes)


def layer_features(pixels: Pixels, valid: Mask, objects: Objects) -> FeatureTable:
    """Each stretched band's mean and deviation in the object, and its mean in the neighbours."""
    means, deviations = band_moments(objects.segments * valid, objects.count, pixels)
    around = known_neighbour_means(means, coverage(valid, objects), objects)
    return np.hstack([means / 255, np.log1p(deviations), around / 255], dtype=np.float32)


def known_neighbour_means(values: FeatureTable, known: Mask, objects: Objects) -> FeatureTable:
    """The mean over each object's `known` neighbours. An object without any keeps its own values."""
    sums = objects.neighbour_means(np.column_stack([values, np.ones(len(values))]) * known[:, None])
    return np.where(sums[:, -1:] > 0, sums[:, :-1] / np.maximum(sums[:, -1:], 1e-9), values)


def likeness_features(colour: Pixels, other: Pixels, valid: Mask, objects: Objects) -> FeatureTable:
    """The correlation of two photographs' brightness around each object. Light and season hardly affect it."""
    one, two = (cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY).astype(np.float32) for pixels in (colour, other))
    planes = []
    for sigma in LIKENESS_SCALES:
        moments = (one, two, one * one, two * two, one * two)
        x, y, xx, yy, xy = (cv2.GaussianBlur(plane, (0, 0), sigma) for plane in moments)
        planes.append((xy - x * y) / np.sqrt((xx - x * x + _GRAIN) * (yy - y * y + _GRAIN)))
    return band_moments(objects.segments * valid, objects.count, cv2.merge(planes))[0].astype(np.float32)
