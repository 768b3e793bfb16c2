"""Area-adjusted accuracy and class areas with 95% intervals (Olofsson et al. 2014).

The estimators are written for any strata, so they also hold when the points were drawn over an earlier map.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array

_Z = 1.96
Estimate = tuple[float | None, float | None]  # a value, and half the width of its interval


@dataclass(frozen=True)
class Design:
    """A sampling design.

    Each point's stratum, and each stratum's area. Every stratum has a point. A simple sample has one stratum.
    """

    strata: Array
    areas: Array

    def share(self, values: Array) -> tuple[float, float | None]:
        """The mean of `values` over the whole area. A stratum with one point leaves the interval unknown."""
        counts, weights = np.bincount(self.strata), self.areas / self.areas.sum()
        means = np.bincount(self.strata, values) / counts
        if counts.min() < 2:
            return float(weights @ means), None
        variances = np.bincount(self.strata, (values - means[self.strata]) ** 2) / (counts - 1)
        return float(weights @ means), _Z * float(np.sqrt(weights**2 @ (variances / counts)))

    def ratio(self, part: Array, whole: Array) -> Estimate:
        denominator = self.share(whole)[0]
        if denominator == 0:
            return None, None
        value = self.share(part)[0] / denominator
        margin = self.share(part - value * whole)[1]
        return value, None if margin is None else margin / denominator


def adjusted_figures(design: Design, reference: Array, mapped: Array, classes: int, unit: float) -> dict[str, Any]:
    """The area-adjusted figures, with areas in multiples of `unit`. A class without points gets None, not zero."""
    right, total = reference == mapped, design.areas.sum() / unit
    accuracy, margin = design.share(right)
    rows = []
    for label in range(classes):
        actual = reference == label
        area = [None if value is None or not actual.any() else value * total for value in design.share(actual)]
        users, producers = design.ratio(right & actual, mapped == label), design.ratio(right & actual, actual)
        names = ("area", "area_margin", "users_accuracy", "users_margin", "producers_accuracy", "producers_margin")
        rows.append(dict(zip((f"adjusted_{name}" for name in names), (*area, *users, *producers), strict=True)))
    return {"adjusted_oa": accuracy, "adjusted_oa_margin": margin, "classes": rows}
