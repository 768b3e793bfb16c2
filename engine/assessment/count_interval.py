"""The true number of things on a map, with a 95% interval, from the errors found in random plots.

The errors in the plots are known. Those on the rest of the map are estimated from the plots' errors per `share`, which
is each plot's chance of being drawn. The missed and the false each get a gamma interval for a weighted sum of counts,
after Fay and Feuer (1997), widened where errors come in groups. The two are joined by squaring and adding.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..core.arrays import Array

_TAIL = 0.025
_ASSUMED_GROUP = 2.0  # errors in a group, until the plots show otherwise


@dataclass(frozen=True)
class Estimate:
    """A number with the limits of its 95% interval."""

    value: float
    low: float
    high: float

    def whole_limits(self) -> tuple[int, int]:
        return round(self.low), round(self.high)


def corrected_total(mapped: int, shares: Array, in_plots: Array, missed: Array, false: Array) -> Estimate:
    """`mapped` is the map's count. The arrays have a value for each checked plot, of which there are at least two."""
    more, fewer = _errors_elsewhere(missed, shares), _errors_elsewhere(false, shares)
    seen, unseen = float((in_plots + missed - false).sum()), mapped - in_plots.sum()
    # No more instances can be false than the rest of the map has.
    fewer = Estimate(min(fewer.value, unseen), min(fewer.low, unseen), min(fewer.high, unseen))
    total = seen + unseen + more.value - fewer.value
    low = total - np.hypot(more.value - more.low, fewer.high - fewer.value)
    high = total + np.hypot(more.high - more.value, fewer.value - fewer.low)
    return Estimate(float(total), float(max(low, seen)), float(high))


def _errors_elsewhere(errors: Array, shares: Array) -> Estimate:
    """The number of errors of one kind outside the plots."""
    count, rest, rates = len(errors), 1 - shares.sum(), errors / shares
    if rest < 1e-9:
        return Estimate(0, 0, 0)
    value = rest * rates.mean()
    independent = rest * (errors / shares**2).sum() / count**2  # the variance if errors came singly
    observed = rest * rates.var(ddof=1) / count
    widening = (special.stdtrit(count - 1, _TAIL) / special.ndtri(_TAIL)) ** 2
    variance = max(independent, observed * widening)
    struck = np.count_nonzero(errors)
    group = (struck * max(observed / independent, 1) + _ASSUMED_GROUP) / (struck + 1) if struck else _ASSUMED_GROUP
    one_group = group * rest * (1 / shares).mean() / count
    low = _gamma_quantile(value, variance, _TAIL) if struck else 0
    # The upper limit allows for one more group of errors than the plots showed.
    high = _gamma_quantile(value + one_group, variance + one_group**2 / rest, 1 - _TAIL)
    return Estimate(value, low, max(high, value))


def _gamma_quantile(mean: float, variance: float, probability: float) -> float:
    return float(special.gammaincinv(mean**2 / variance, probability) * variance / mean)
