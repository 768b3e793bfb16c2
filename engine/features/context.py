"""Simple statistics of an object, of its neighbours, and of its two parents."""

import itertools

import numpy as np

from ..core import bands
from ..core.arrays import Array, FeatureTable, Indexes
from ..segmentation.merging import BOTTOM, LEFT, MEANS, PERIMETER, RIGHT, SIZE, TOP, Regions
from ..segmentation.segmented_image import SegmentedImage
from .spectral import band_moments, normalised_difference

_SHAPE_COLUMNS, _VIEWS = 5, 5


def context_width(roles: list[str]) -> int:
    key = len(bands.key_bands(roles))
    return _VIEWS * _view_width(key) + len(roles) - key


def colour_columns(roles: list[str]) -> tuple[Indexes, Indexes]:
    """The columns of the band means and band ratios: the object's, and the same of its next neighbours."""
    key = len(bands.key_bands(roles))
    width = _view_width(key)
    inside = np.r_[:key, 2 * key : width - _SHAPE_COLUMNS]
    return inside, inside + width


def object_sizes(features: FeatureTable, roles: list[str]) -> Array:
    """Each row's size in pixels, read from its statistics."""
    return np.asarray(np.exp(features[:, _view_width(len(bands.key_bands(roles))) - _SHAPE_COLUMNS]))


def _view_width(key_bands: int) -> int:
    return 2 * key_bands + key_bands * (key_bands - 1) // 2 + _SHAPE_COLUMNS


def context_features(image: SegmentedImage) -> FeatureTable:
    """Statistics of each object, its neighbours one and three steps away, and its parents."""
    objects, key = image.objects, bands.key_bands(image.roles)
    low = np.take(image.stretch.low, key)
    step = (np.take(image.stretch.high, key) - low) / 255
    inside = _statistics(objects.regions, low, step)
    near = objects.neighbour_means(inside)
    columns = [inside, near, objects.neighbour_means(objects.neighbour_means(near))]
    columns += [_statistics(regions, low, step)[holder] for regions, holder in objects.levels]
    if len(key) < len(image.roles):
        columns.append(np.delete(band_moments(image.segments, objects.count, image.pixels)[0], key, axis=1) / 255)
    return np.hstack(columns, dtype=np.float32)


def _statistics(regions: Regions, low: Array, step: Array) -> FeatureTable:
    table, count = regions.table, len(low)
    size, perimeter = np.maximum(table[:, SIZE], 1), np.maximum(table[:, PERIMETER], 4)
    height, width = np.maximum(table[:, BOTTOM] - table[:, TOP], 1), np.maximum(table[:, RIGHT] - table[:, LEFT], 1)
    means = table[:, MEANS : MEANS + count]
    raw = low + means * step
    colour = [means / 255, np.log1p(np.sqrt(table[:, MEANS + count :] / size[:, None]))]
    ratios = [normalised_difference(raw[:, a], raw[:, b]) for a, b in itertools.combinations(range(count), 2)]
    shape = [np.log(size), perimeter / np.sqrt(size), size / (height * width), np.log(np.maximum(height, width))]
    return np.column_stack([*colour, *ratios, *shape, np.log(size / perimeter)]).astype(np.float32)
