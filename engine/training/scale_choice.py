"""Choosing among pixel sizes, each twice the last, by how well held-out clicks are recognised at each.

The score of a click is its held-out probability of its own class, which varies far less than right or wrong.
"""

from collections.abc import Iterable

import numpy as np

from ..core.arrays import Array, Labels

_REWARD = 0.01  # for each halving, which makes the work four times as fast
_CLASS_LOST, _STANDARD_ERRORS = 0.1, 2.0


def choose_scale(scores: Iterable[Array], labels: Labels) -> int:
    """The position of the best of the clicks' scores, which come finest first and are read only as far as needed.

    Clicks lie inside things, so they miss the loss of borders. A class that is lost at one size has lost its borders
    at the size before, which therefore drops out too.
    """
    seen: list[Array] = []
    for own in scores:
        if seen and _loses_a_class(seen[-1] - own, labels):
            seen = seen[:-1] or seen
            break
        seen.append(own)
    weights = 1 / np.bincount(labels)[labels]
    return int(np.argmax([np.average(own, weights=weights) + _REWARD * step for step, own in enumerate(seen)]))


def _loses_a_class(drops: Array, labels: Labels) -> bool:
    by_class = [drops[labels == label] for label in np.unique(labels)]
    return any(own.mean() > max(_CLASS_LOST, _STANDARD_ERRORS * own.std() / np.sqrt(len(own))) for own in by_class)
