"""How a measure varies among the examples, and how unusual another value is."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array


class Spread(NamedTuple):
    """The mean and the standard deviation of a measure over the examples."""

    mean: float
    deviation: float

    @classmethod
    def of(cls, values: Array, usual: float) -> "Spread":
        """A few examples say little about the deviation, so three with the `usual` one are added."""
        return cls(
            float(values.mean()), float(np.sqrt((values.var() * len(values) + 3 * usual**2) / (len(values) + 3)))
        )

    def surprise(self, values: Array) -> Array:
        """How unusual the values are. It grows slowly, as in Student's distribution."""
        return np.asarray(np.log1p(((values - self.mean) / self.deviation) ** 2 / 3))
