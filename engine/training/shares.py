"""Class shares and calibrated confidence.

Users click every class about equally often, and the land is not like that. Probabilities are therefore multiplied by
a power of each class's share of the area.
"""

import numpy as np

from ..arrays import Array
from ..methods.base import normalised, softmax

_SHARE_POWER = 0.5
_SHARE_FLOOR = 0.002
_SHARPNESS = np.geomspace(0.4, 4, 41)


def class_areas(probabilities: Array, sizes: Array | None = None) -> Array:
    return np.bincount(probabilities.argmax(axis=1), sizes, probabilities.shape[1]).astype(float)


def with_shares(probabilities: Array, areas: Array, sharpness: float = 1.0) -> Array:
    """The final probabilities. `sharpness` is an inverse temperature, and changes no object's class."""
    shares = areas / max(areas.sum(), 1) + _SHARE_FLOOR
    return softmax(
        np.float32(sharpness) * np.log(normalised(probabilities * (shares**_SHARE_POWER).astype(np.float32)))
    )


def sample_weights(labels: Array, areas: Array) -> Array:
    """Weights, summing to 1, under which the samples of each class count as much as its area."""
    weights = (areas / max(areas.sum(), 1) + _SHARE_FLOOR)[labels] / np.bincount(labels)[labels]
    return np.asarray(weights / weights.sum())


def calibrate(probabilities: Array, labels: Array, areas: Array) -> float:
    """The sharpness under which held-out predictions are as sure as they are right."""
    weights, rows = sample_weights(labels, areas), np.arange(len(labels))
    losses = [-weights @ np.log(0.02 + with_shares(probabilities, areas, value)[rows, labels]) for value in _SHARPNESS]
    # A few samples, all right, would ask for certainty; the penalty fades as they grow in number.
    return float(_SHARPNESS[np.argmin(losses + np.log(_SHARPNESS) ** 2 * 5 / len(labels))])
