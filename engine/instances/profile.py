"""A class's profile: all that its examples have taught, and the score that it gives to a candidate."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import shapely

from ..core.arrays import Array, Geometries
from .prompts import NARROW, WIDE
from .shapes import elongation, moments
from .spread import Spread
from .stature import Stature

if TYPE_CHECKING:
    from .measures import Measures
    from .relief import Relief

# What each piece of evidence adds to the log-odds that a candidate is one whole instance. docs/methods/counting.md
# says where the numbers come from.
_WEIGHTS = {"class": 3, "centre": 17, "rim": -12, "size": -0.7, "elongation": -0.7, "fill": 2, "quality": 0.8}
_WEIGHTS |= {"agreement": 0.6, "constant": -6.4}
_WEIGHTS |= {"size for height": -1.2, "raised": 1.8, "topped": 0.6, "step": -0.7, "has height": 0.4}
_SURELY_IN_CLASS = 0.6
_LONGEST_IN_NARROW_CROP = 128  # pixels


@dataclass(frozen=True)
class Profile:
    """`weights` give the heat maps, and `size` is of the logarithm of the area in pixels.

    Candidates that score above the `threshold` are instances. A class with `large` members also needs wide crops.
    """

    weights: Array
    size: Spread
    elongation: Spread
    large: bool
    stature: Stature | None = None
    threshold: float = 0.0

    @classmethod
    def of(cls, outlines: Geometries, weights: Array, relief: "Relief | None") -> "Profile":
        bounds, covariances = shapely.bounds(outlines), np.array([moments(outline)[1] for outline in outlines])
        large = bool((bounds[:, 2:] - bounds[:, :2]).max() > _LONGEST_IN_NARROW_CROP)
        return cls(
            weights,
            Spread.of(np.log(shapely.area(outlines)), 0.5),
            Spread.of(elongation(covariances), 0.4),
            large,
            None if relief is None else Stature.of(relief, shapely.area(outlines)),
        )

    @property
    def sides(self) -> tuple[int, ...]:
        """The sides of the crops that are decoded."""
        return (NARROW, WIDE) if self.large else (NARROW,)

    def evidence(self, measures: "Measures", relief: "Relief | None") -> dict[str, Array]:
        by_height = self.stature.evidence(relief, measures.areas) if self.stature and relief else {}
        return {
            **by_height,
            "class": np.minimum(measures.in_class, _SURELY_IN_CLASS),
            "centre": measures.centre,
            "rim": measures.rim,
            "size": self.size.surprise(np.log(measures.areas)),
            "elongation": self.elongation.surprise(measures.elongation),
            "fill": measures.fill,
            "quality": measures.quality,
            "agreement": np.log(measures.agreement),
            "constant": np.ones(len(measures)),
        }

    def scores(self, measures: "Measures", relief: "Relief | None") -> Array:
        return np.asarray(sum(_WEIGHTS[name] * values for name, values in self.evidence(measures, relief).items()))

    def confidence(self, scores: Array) -> Array:
        """From 0 to 1. It is a half at the threshold."""
        return np.asarray(0.5 + 0.5 * np.tanh((scores - self.threshold) / 2))


def threshold_for(example_scores: Array) -> float:
    """The lowest score of an instance. Where the examples stand out clearly, the other instances do too."""
    return float(-1.4 + 0.45 * np.median(example_scores.clip(-2, 4)))
