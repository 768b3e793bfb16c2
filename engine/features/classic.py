"""The spectral, shape and texture features of classic object-based analysis, together."""

import numpy as np

from ..core.arrays import Array, Pixels, SegmentImage
from ..segmentation.segmented_image import SegmentedImage
from .shape import shape_features
from .spectral import spectral_features, stretched_moments
from .texture import texture_features


def classic_features(
    segments: SegmentImage, moments: tuple[Array, Array], key_pixels: Pixels, roles: list[str]
) -> dict[str, Array]:
    """Named columns with one row per object. `moments` are the objects' band means and deviations."""
    count = len(moments[0]) - 1
    spectral, shape = spectral_features(*moments, roles), shape_features(segments, count)
    return spectral | shape | texture_features(segments, count, key_pixels)


def classic_features_of(image: SegmentedImage, segments: SegmentImage) -> dict[str, Array]:
    moments = stretched_moments(segments, int(segments.max()), image.pixels, image.stretch)
    return classic_features(segments, moments, image.key_pixels, image.roles)


def classic_names(roles: list[str]) -> list[str]:
    moments = np.ones((2, len(roles))), np.ones((2, len(roles)))
    return list(classic_features(np.ones((1, 1), np.int32), moments, np.ones((1, 1, 1), np.uint8), roles))
