"""The spectral, shape and texture features of classic object-based analysis, together."""

import numpy as np

from ..arrays import Array, Labels, Pixels
from ..tiling.survey import Scene
from .shape import shape_features
from .spectral import spectral_features, stretched_moments
from .texture import texture_features


def classic_features(
    labels: Labels, moments: tuple[Array, Array], key_pixels: Pixels, roles: list[str]
) -> dict[str, Array]:
    """Named columns with one row per label. `moments` are the labels' band means and deviations."""
    count = len(moments[0]) - 1
    return (
        spectral_features(*moments, roles) | shape_features(labels, count) | texture_features(labels, count, key_pixels)
    )


def scene_features(scene: Scene, labels: Labels) -> dict[str, Array]:
    moments = stretched_moments(labels, int(labels.max()), scene.pixels, scene.stretch)
    return classic_features(labels, moments, scene.key_pixels, scene.roles)


def classic_names(roles: list[str]) -> list[str]:
    moments = np.ones((2, len(roles))), np.ones((2, len(roles)))
    return list(classic_features(np.ones((1, 1), np.int32), moments, np.ones((1, 1, 1), np.uint8), roles))
