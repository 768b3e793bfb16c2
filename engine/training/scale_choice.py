"""Choosing among pixel sizes, each twice the last, by how well held-out clicks are recognised at each."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...common.detail import FINEST_USUAL
from ..core.arrays import Array, Labels

# What halving the pixels is worth beyond the clicks' score, where the borders are blurred and where they are sharp.
_WORTH = (-0.03, 0.065)
_WORTH_BELOW_USUAL = -0.005  # at most: the borders are then exact enough
_CLASS_LOST, _STANDARD_ERRORS = 0.13, 2.0


@dataclass(frozen=True)
class ScaleTrial:
    pixel_size: float
    scores: Array  # each click's held-out probability of its own class, which varies far less than right or wrong
    sharpness: float  # of the borders, from 0 to 1


def choose_scale(trials: Iterable[ScaleTrial], labels: Labels) -> int:
    """The position of the best trial. They come finest first, and are read only until a class is lost.

    Clicks lie inside things, so their scores miss the loss of borders, which is therefore counted beside them.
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
        # Things that are lost at one size had lost their borders a size earlier, however fine that is.
        if seen[finer].pixel_size < FINEST_USUAL and not (lost and finer == len(seen) - 2):
            worth = min(worth, _WORTH_BELOW_USUAL)
        merits[: finer + 1] += worth
    return int(np.argmax(merits))


def _loses_a_class(drops: Array, labels: Labels) -> bool:
    by_class = [drops[labels == label] for label in np.unique(labels)]
    least = _CLASS_LOST + max(-drops.mean(), 0)  # one class may give way to another as all gain
    return any(own.mean() > max(least, _STANDARD_ERRORS * own.std() / np.sqrt(len(own))) for own in by_class)
