"""Class shares and calibrated confidence.

Users tend to click every class about equally often, and the land is not like that. Probabilities are therefore
multiplied by a power of each class's share of the area. Uneven clicks, such as suggested ones, follow the land
already, so they get a weaker power.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..methods.base import normalised, softmax

_EVEN_POWER, _UNEVEN_POWER = 0.5, 0.1
_UNEVEN = 0.45  # the deviation of the clicks per class, as a share of their mean
_SHARE_FLOOR = 0.002
_SHARPNESS = np.geomspace(0.4, 4, 81)
_TRUST_IN_USUAL = 0.3


def class_areas(probabilities: Array, sizes: Array) -> Array:
    return np.bincount(probabilities.argmax(axis=1), sizes, probabilities.shape[1]).astype(float)


def sharpened(weights: Array, sharpness: float) -> Array:
    return softmax(np.float32(sharpness) * np.log(normalised(weights)))


@dataclass(frozen=True)
class Shares:
    shares: Array
    power: float

    @classmethod
    def of(cls, areas: Array, clicked_labels: Array) -> "Shares":
        counts = np.unique(clicked_labels, return_counts=True)[1]
        counts = counts if len(counts) else np.ones(1, int)
        power = np.interp(counts.std() / counts.mean(), (0.1, _UNEVEN), (_EVEN_POWER, _UNEVEN_POWER))
        # From a click or two per class the shares are guesswork, and would only feed on themselves.
        power *= min((counts.mean() - 1) / 4, 1)
        return cls(areas / max(areas.sum(), 1), float(power))

    def applied(self, probabilities: Array, sharpness: float = 1.0) -> Array:
        """The final probabilities. `sharpness` is an inverse temperature, and changes no object's class."""
        weighted = probabilities * ((self.shares + _SHARE_FLOOR) ** self.power).astype(np.float32)
        return sharpened(weighted, sharpness)

    def sample_weights(self, labels: Array) -> Array:
        """Weights, summing to 1, under which the samples of each class count as much as its area."""
        weights = (self.shares + _SHARE_FLOOR)[labels] / np.bincount(labels)[labels]
        return np.asarray(weights / weights.sum())

    def calibrate(self, probabilities: Array, labels: Array, usual: float | None) -> float:
        """The sharpness under which held-out predictions are as sure as they are right.

        Clicks are easier than the average pixel, or harder if they were suggested, however many there are. So a
        method's `usual` sharpness never loses its pull.
        """
        weights, rows = self.sample_weights(labels), np.arange(len(labels))
        losses = [-weights @ np.log(0.02 + self.applied(probabilities, value)[rows, labels]) for value in _SHARPNESS]
        # A few samples, all right, would ask for certainty; the penalty fades as they grow in number.
        pull = 5 / len(labels) + (_TRUST_IN_USUAL if usual else 0)
        return float(_SHARPNESS[np.argmin(losses + pull * np.log(_SHARPNESS / (usual or 1)) ** 2)])
