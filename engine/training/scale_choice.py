"""Choosing among pixel sizes, each twice the last, by how well held-out clicks are recognised at each."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...common.detail import FINEST_USUAL
from ..core.arrays import Array, Labels

# The bonus added to the clicks' score for pixels half as wide: with blurred borders, and with sharp ones.
_WORTH = (-0.03, 0.065)
_WORTH_BELOW_USUAL = -0.005  # the largest bonus below the usual pixel size, where the borders are exact enough
_CLASS_LOST, _STANDARD_ERRORS = 0.13, 2.0


@dataclass(frozen=True)
class ScaleTrial:
    """How well the clicks are classified at one pixel size, in metres."""

    pixel_size: float
    scores: Array  # each click's held-out probability of its own class, which varies far less than right or wrong
    sharpness: float  # of the borders, from 0 to 1


def choose_scale(trials: Iterable[ScaleTrial], labels: Labels) -> int:
    """The position of the best trial.

    Trials come finest first, and are read only until one class's score drops clearly. Clicks lie inside things, so
    their scores do not show the loss of borders. A bonus for sharp borders is therefore added.
    """
    seen, lost = list[ScaleTrial](), False
    for trial in trials:
        if lost := bool(seen) and _loses_a_class(seen[-1].scores - trial.scores, labels):
            break
        seen.append(trial)
    merits = np.average([trial.scores for trial in seen], axis=1, weights=1 / np.bincount(labels)[labels])
    sharpness = seen[-1].sharpness
    for finer in reversed(range(len(seen) - 1)):
        sharpness = min(sharpness, seen[finer].sharpness)  # what is sharp only at finer sizes is texture
        worth = float(np.interp(sharpness, [0, 1], _WORTH))
        # If a class is lost at one size, its borders were already poor at the size before, however fine that is.
        if seen[finer].pixel_size < FINEST_USUAL and not (lost and finer == len(seen) - 2):
            worth = min(worth, _WORTH_BELOW_USUAL)
        merits[: finer + 1] += worth
    return int(np.argmax(merits))


def _loses_a_class(drops: Array, labels: Labels) -> bool:
    by_class = [drops[labels == label] for label in np.unique(labels)]
    least = _CLASS_LOST + max(-drops.mean(), 0)  # when the mean score rises, one class may drop a little more
    return any(drop.mean() > max(least, _STANDARD_ERRORS * drop.std() / np.sqrt(len(drop))) for drop in by_class)
