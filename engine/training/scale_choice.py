"""Choosing among pixel sizes, each twice the last, by how well held-out clicks are recognised at each.

The score of a click is its held-out probability of its own class, which varies far less than right or wrong.
"""

from collections.abc import Iterable

import numpy as np

from ..core.arrays import Array, Labels

_MIN_GAIN = 0.005  # that a halving must bring
_WORTH_OF_BORDERS = 0.07
_CLASS_LOST, _STANDARD_ERRORS = 0.1, 2.0


def choose_scale(scores: Iterable[Array], labels: Labels, fine_sizes: int) -> int:
    """The position of the best of the clicks' scores, which come finest first and are read only as far as needed.

    Clicks lie inside things, so they miss the loss of borders. Where the scores stop rising, or a class is lost, small
    things lost theirs a size earlier. Among the first `fine_sizes`, at which such things are mapped, that size is then
    taken, unless it tells the classes apart far worse.
    """
    weights, seen, lost = 1 / np.bincount(labels)[labels], list[Array](), False
    for own in scores:
        if lost := bool(seen) and _loses_a_class(seen[-1] - own, labels):
            break
        seen.append(own)
    means = np.average(seen, axis=1, weights=weights)
    best = int(np.argmax(means - _MIN_GAIN * np.arange(len(means))))
    turns = lost or best < len(means) - 1
    return best - int(turns and 0 < best < fine_sizes and means[best] - means[best - 1] < _WORTH_OF_BORDERS)


def _loses_a_class(drops: Array, labels: Labels) -> bool:
    by_class = [drops[labels == label] for label in np.unique(labels)]
    least = _CLASS_LOST + max(-drops.mean(), 0)  # one class may give way to another as all gain
    return any(own.mean() > max(least, _STANDARD_ERRORS * own.std() / np.sqrt(len(own))) for own in by_class)
