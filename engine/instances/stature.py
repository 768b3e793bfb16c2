"""A class's stature: what the heights of its examples have taught."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Array
from .spread import Spread

if TYPE_CHECKING:
    from .relief import Relief

_LOWEST_METRES = 1.0  # things lower than this do not show in a surface model
_USUAL_GROWTH = 0.5
_POINTED = 0.2  # examples that are more `topped` than this have a top, as trees do and flat roofs do not


@dataclass(frozen=True)
class Stature:
    """Taller things are wider: the logarithm of the area is `growth` times that of the height, plus `size`.

    The other fields describe the examples' `Relief`.
    """

    growth: float
    size: Spread
    raised: float
    topped: float
    unevenness: Spread

    @classmethod
    def of(cls, relief: "Relief", areas: Array) -> "Stature | None":
        """None if too few examples have a height, or if they lie flat on the ground."""
        known = np.flatnonzero(~np.isnan(relief.height))
        if len(known) < 3 or np.median(relief.height[known]) < _LOWEST_METRES:
            return None
        relief, sizes = relief[known], np.log(areas[known])
        heights = np.log1p(relief.height)
        centred = heights - heights.mean()
        growth = float(np.clip((centred @ sizes + 5 * _USUAL_GROWTH) / (centred @ centred + 5), 0, 2))
        size, unevenness = Spread.of(sizes - growth * heights, 0.6), Spread.of(relief.unevenness, 0.1)
        return cls(growth, size, float(relief.raised.mean()), float(relief.topped.mean()), unevenness)

    def evidence(self, relief: "Relief", areas: Array) -> dict[str, Array]:
        """It is 0 for a candidate whose height is unknown."""
        found = {
            "size for height": self.size.surprise(np.log(areas) - self.growth * np.log1p(relief.height)),
            "raised": relief.raised - self.raised,
            "topped": (relief.topped - self.topped) * (self.topped > _POINTED),
            "step": self.unevenness.surprise(np.maximum(relief.unevenness, self.unevenness.mean)),
            "has height": np.ones(len(relief)),
        }
        return {name: np.where(np.isnan(relief.height), 0, values) for name, values in found.items()}
