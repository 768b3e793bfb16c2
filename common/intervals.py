"""A confidence interval in words."""

from __future__ import annotations


def interval(value: float, margin: float | None, most: float, digits: int) -> str:
    """What follows an estimate that lies between 0 and `most`. An interval that would pass either end is cut there.

    A margin of zero is left out: it only means that the points met no error.
    """
    if not margin or not round(margin, digits):
        return ""
    if margin <= min(value, most - value):
        return f" ± {margin:,.{digits}f}"
    return f" ({max(value - margin, 0):,.{digits}f} to {min(value + margin, most):,.{digits}f})"
