"""Cross-validation by spatial blocks, and the accuracy that it estimates."""

import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ..core import feedback
from ..core.arrays import Indexes, Labels, Mask, Probabilities, Rows
from ..core.threads import Runner
from .priors import ClassPriors
from .training_set import Examples, Learner, TrainingSet

_FIRST_STEPS = 0.7
_MIN_CHECKED = 5


@dataclass(frozen=True)
class Validation(Rows):
    """Held-out probabilities of the examples in `rows`."""

    rows: Indexes
    labels: Labels
    probabilities: Probabilities

    @property
    def sufficient(self) -> bool:
        return len(self.rows) >= _MIN_CHECKED

    def predicted(self, priors: ClassPriors) -> Labels:
        return np.asarray(priors.applied(self.probabilities).argmax(axis=1))

    def accuracy(self, priors: ClassPriors) -> float | None:
        """Each class counts by its share of the map. None where too few samples could be held out."""
        if not self.sufficient:
            return None
        return min(float(priors.sample_weights(self.labels) @ (self.predicted(priors) == self.labels)), 1.0)

    def inverse_temperature(self, priors: ClassPriors, usual: float | None) -> float:
        return priors.calibrate(self.probabilities, self.labels, usual) if self.sufficient else 1.0


def _checkable(labels: Labels, held: Mask, trained: Mask) -> Indexes:
    """The held-out rows whose class is among those left to train on, if those are at least two."""
    left = np.unique(labels[trained])
    return np.flatnonzero(held & np.isin(labels, left) & (len(left) > 1))


def _fullest_fold(labels: Labels, folds: Indexes) -> int:
    """The fold that checks the most classes."""
    return int(
        max(np.unique(folds), key=lambda fold: len(set(labels[_checkable(labels, folds == fold, folds != fold)])))
    )


def _validation(learner: Learner[Examples], training: TrainingSet[Examples], rows: Indexes) -> Validation:
    found = learner.predict(training.examples[rows]) if len(rows) else np.empty((0, learner.classes), np.float32)
    return Validation(rows, training.labels[rows], found)


def cross_validate(
    learner: Learner[Examples],
    training: TrainingSet[Examples],
    folds: Indexes,
    usable: Mask | bool = True,
    *,
    all_folds: bool = True,
) -> Validation:
    """Fit a copy of `learner` without each fold in turn, on the `usable` rows."""

    def hold_out(fold: int) -> Validation:
        trial, trained = copy.deepcopy(learner), (folds != fold) & usable
        if len(rows := _checkable(training.labels, folds == fold, trained)):
            trial.fit(replace(training[trained], is_fold=True))
        return _validation(trial, training, rows)

    numbers = np.unique(folds).tolist() if all_folds else [_fullest_fold(training.labels, folds)]
    if not learner.trains_network:
        return Validation.joined(list(Runner().map(hold_out, numbers)))
    answers = []
    for done, fold in enumerate(numbers):
        with feedback.stage(f"Cross-validating, fold {done + 1}", done / len(numbers), (done + 1) / len(numbers)):
            answers.append(hold_out(fold))
    return Validation.joined(answers)


def fit_and_validate(
    learner: Learner[Examples], training: TrainingSet[Examples], folds: Indexes, all_folds: bool
) -> Validation:
    """Fit `learner` on everything. A network is checked on one fold, and then goes on with that fold added."""
    if not learner.trains_network:
        blank = copy.deepcopy(learner)
        with ThreadPoolExecutor(1) as beside, feedback.stage("Cross-validating", 0, 1):
            fitted = beside.submit(learner.fit, training)
            validation = cross_validate(blank, training, folds)
            fitted.result()
        return validation
    if all_folds:
        with feedback.stage("Cross-validating", 0, 0.8):
            validation = cross_validate(learner, training, folds)
        with feedback.stage("Training", 0.8, 1):
            learner.fit(training)
        return validation
    held = folds == _fullest_fold(training.labels, folds)
    rows = _checkable(training.labels, held, ~held)
    first = _FIRST_STEPS if len(rows) else 0
    with feedback.stage("Training", 0, first):
        if first:
            learner.fit(replace(training[~held], step_share=first, held_out=training[rows], history=training.history))
        validation = _validation(learner, training, rows)
    with feedback.stage("Training on all samples", first, 1):
        learner.fit(replace(training, step_share=1 - first))
    return validation


def learning_curve(
    learner: Learner[Examples], training: TrainingSet[Examples], folds: Indexes, priors: ClassPriors, seed: int
) -> list[tuple[int, float]]:
    """The estimated accuracy when only a part of each fold's training samples is used."""
    rank, curve = np.random.default_rng(seed).random(len(folds)), []
    for share in (0.125, 0.25, 0.5, 1):
        if (accuracy := cross_validate(learner, training, folds, rank < share).accuracy(priors)) is not None:
            curve.append((int((rank < share).sum()), accuracy))
    return curve
