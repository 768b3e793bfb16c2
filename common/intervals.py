"""A confidence interval in words."""

from __future__ import annotations


def interval(value: float, margin: float | None, most: float, digits: int) -> str:
    """The text that follows an estimate between 0 and `most`. The interval is cut off at these limits.

    A margin of zero is left out, because it only means that no error was found at the points.
    """
    if not margin or not round(margin, digits):
        return ""
    if margin <= min(value, most - value):
        return f" ± {margin:,.{digits}f}"
    return f" ({max(value - margin, 0):,.{digits}f} to {min(value + margin, most):,.{digits}f})"
