"""Class priors, and calibrating confidence by temperature scaling.

Users tend to click every class about equally often, but classes cover very different areas. Probabilities are therefore
multiplied by a power of each class's share of the area. Uneven clicks, such as suggested ones, already reflect the
areas, so they get a lower power.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Labels, Probabilities, Sizes
from ..core.probabilities import normalised, softmax

_EVEN_POWER, _UNEVEN_POWER = 0.5, 0.1
_UNEVEN = 0.45  # the deviation of the clicks per class, as a share of their mean
_SHARE_FLOOR = 0.002
_TRUST_IN_USUAL = 0.3


def class_areas(probabilities: Probabilities, sizes: Sizes) -> Sizes:
    return np.bincount(probabilities.argmax(axis=1), sizes, probabilities.shape[1]).astype(float)


def tempered(weights: Array, inverse_temperature: float) -> Probabilities:
    return softmax(np.float32(inverse_temperature) * np.log(normalised(weights)))


@dataclass(frozen=True)
class ClassPriors:
    """Each class's share of the area, and the power with which it weights the probabilities."""

    shares: Array
    power: float

    @classmethod
    def of(cls, areas: Sizes, clicked_labels: Labels) -> "ClassPriors":
        counts = np.unique(clicked_labels, return_counts=True)[1]
        counts = counts if len(counts) else np.ones(1, int)
        power = np.interp(counts.std() / counts.mean(), (0.1, _UNEVEN), (_EVEN_POWER, _UNEVEN_POWER))
        # With one or two clicks per class the shares are unreliable, and using them would increase their errors.
        power *= min((counts.mean() - 1) / 4, 1)
        return cls(areas / max(areas.sum(), 1), float(power))

    def applied(self, probabilities: Probabilities, inverse_temperature: float = 1.0) -> Probabilities:
        """The final probabilities. The temperature changes no object's class."""
        weighted = probabilities * ((self.shares + _SHARE_FLOOR) ** self.power).astype(np.float32)
        return tempered(weighted, inverse_temperature)

    def sample_weights(self, labels: Labels) -> Array:
        """Weights, summing to 1, under which the samples of each class count as much as its area."""
        weights = (self.shares + _SHARE_FLOOR)[labels] / np.bincount(labels)[labels]
        return np.asarray(weights / weights.sum())

    def calibrate(self, probabilities: Probabilities, labels: Labels, usual: float | None) -> float:
        """The inverse temperature at which the confidence of held-out predictions matches their accuracy.

        Clicks are easier to classify than the average pixel, or harder if they were suggested. More clicks do not
        remove this bias, so the result is always pulled towards the method's `usual` value.
        """
        weights, rows = self.sample_weights(labels), np.arange(len(labels))
        tried = np.geomspace(0.4, 4, 81)
        losses = [-weights @ np.log(0.02 + self.applied(probabilities, value)[rows, labels]) for value in tried]
        # A few samples that are all right would give 100% confidence. The penalty prevents that, and falls with more
        # samples.
        pull = 5 / len(labels) + (_TRUST_IN_USUAL if usual else 0)
        return float(tried[np.argmin(losses + pull * np.log(tried / (usual or 1)) ** 2)])
