"""Cross-validation by spatial blocks, and the accuracy that it estimates."""

import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from .. import reporting
from ..arrays import Array
from ..methods.base import Lesson, Method, take
from ..tiling.runner import Runner
from ..tiling.store import Arrays
from .shares import Shares

_FIRST_PORTION = 0.7
_MIN_CHECKED = 5


@dataclass(frozen=True)
class Validation:
    """Held-out probabilities of the examples in `rows`."""

    rows: Array
    labels: Array
    probabilities: Array

    @property
    def sufficient(self) -> bool:
        return len(self.rows) >= _MIN_CHECKED

    def predicted(self, shares: Shares) -> Array:
        return shares.applied(self.probabilities).argmax(axis=1)

    def accuracy(self, shares: Shares) -> float | None:
        """Each class counts by its share of the map. None where too few samples could be held out."""
        if not self.sufficient:
            return None
        return min(float(shares.sample_weights(self.labels) @ (self.predicted(shares) == self.labels)), 1.0)

    def sharpness(self, shares: Shares, usual: float | None) -> float:
        return shares.calibrate(self.probabilities, self.labels, usual) if self.sufficient else 1.0


def _checkable(labels: Array, held: Array, trained: Array) -> Array:
    """The held-out rows whose class is among those left to train on, if those are at least two."""
    left = np.unique(labels[trained])
    return np.flatnonzero(held & np.isin(labels, left) & (len(left) > 1))


def cross_validate(
    method: Method, examples: Arrays, labels: Array, folds: Array, usable: Array | bool = True
) -> Validation:
    """Fit a copy of `method` without each fold in turn, on the `usable` rows."""

    def rehearse(fold: int) -> tuple[Array, Array]:
        held = folds == fold
        trained = ~held & usable
        rows = _checkable(labels, held, trained)
        if not len(rows):
            return rows, np.empty((0, method.classes), np.float32)
        trial = copy.deepcopy(method)
        trial.fit(Lesson(take(examples, trained), labels[trained], rehearsal=True))
        return rows, trial.predict(take(examples, rows))

    numbers = np.unique(folds).tolist()
    if method.trains_network:
        answers = []
        for done, fold in enumerate(numbers):
            with reporting.stage(f"Cross-validating, fold {done + 1}", done / len(numbers), (done + 1) / len(numbers)):
                answers.append(rehearse(fold))
    else:
        answers = list(Runner().map(rehearse, numbers))
    rows = np.concatenate([rows for rows, _ in answers])
    return Validation(rows, labels[rows], np.concatenate([probabilities for _, probabilities in answers]))


def fit_and_validate(method: Method, lesson: Lesson, folds: Array, all_folds: bool) -> Validation:
    """Fit `method` on everything. A network is checked on one fold, and then goes on with that fold added."""
    examples, labels = lesson.examples, lesson.labels
    if not method.trains_network:
        blank = copy.deepcopy(method)
        with ThreadPoolExecutor(1) as beside, reporting.stage("Cross-validating", 0, 1):
            fitted = beside.submit(method.fit, lesson)
            validation = cross_validate(blank, examples, labels, folds)
            fitted.result()
        return validation
    if all_folds:
        with reporting.stage("Cross-validating", 0, 0.8):
            validation = cross_validate(method, examples, labels, folds)
        with reporting.stage("Training", 0.8, 1):
            method.fit(lesson)
        return validation
    held = max(
        (folds == fold for fold in np.unique(folds)),
        key=lambda held: len(np.unique(labels[_checkable(labels, held, ~held)])),
    )
    rows, probabilities = _checkable(labels, held, ~held), np.empty((0, method.classes), np.float32)
    if len(rows):
        check = Lesson(take(examples, rows), labels[rows])
        with reporting.stage("Training", 0, _FIRST_PORTION):
            method.fit(Lesson(take(examples, ~held), labels[~held], _FIRST_PORTION, check, curves=lesson.curves))
            probabilities = method.predict(check.examples)
        lesson.portion = 1 - _FIRST_PORTION
    with reporting.stage("Training on all samples", 1 - lesson.portion, 1):
        method.fit(lesson)
    return Validation(rows, labels[rows], probabilities)


def learning_curve(
    method: Method, examples: Arrays, labels: Array, folds: Array, shares: Shares
) -> list[tuple[int, float]]:
    """The estimated accuracy when only a part of each fold's training samples is used."""
    rank, curve = np.random.default_rng(method.run.seed).random(len(labels)), []
    for share in (0.125, 0.25, 0.5, 1):
        accuracy = cross_validate(method, examples, labels, folds, rank < share).accuracy(shares)
        if accuracy is not None:
            curve.append((int((rank < share).sum()), accuracy))
    return curve
