"""Comparing methods over repeated spatial splits and sample sizes (after Fu et al. 2018)."""

import copy
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import stats

from ...common.errors import SampleError
from .. import reporting
from ..arrays import Array
from ..imagery.grid import middles
from ..methods.base import Lesson, take
from ..tiling.runner import Runner
from .blocks import spatial_folds, spatial_groups
from .course import Course

_TEST_FOLDS = 2  # of five


@dataclass(frozen=True)
class Trial:
    """One method at one size; a size of None is every sample outside the test blocks."""

    method: str
    size: int | None
    accuracies: list[float]
    seconds: float

    @property
    def mean(self) -> float:
        return float(np.mean(self.accuracies))

    @property
    def deviation(self) -> float:
        return float(np.std(self.accuracies, ddof=1))

    def p_value(self, other: "Trial") -> float | None:
        """Welch's two-sided t-test. None against itself, or where neither varies."""
        if other is self or self.deviation + other.deviation < 1e-12:
            return None
        return float(stats.ttest_ind(self.accuracies, other.accuracies, equal_var=False).pvalue)


def best_of(trials: Sequence[Trial], size: int | None) -> Trial:
    return max((trial for trial in trials if trial.size == size), key=lambda trial: trial.mean)


def split(course: Course, size: int | None, seed: int) -> tuple[Array, Array]:
    """The sample layer's rows to train on and to test on.

    They depend on the samples alone, so all methods get the same.
    """
    samples = course.samples
    places = middles(course.survey.images[0].grid.to_pixels(shapely.point_on_surface(samples.geometries), samples.crs))
    box = course.survey.images[0].grid.box
    usable = ((places >= 0) & (places < (box.right, box.bottom))).all(axis=1)
    features, labels = samples.features[usable], samples.labels[usable]
    groups = spatial_groups(np.column_stack([np.zeros(len(labels)), places[usable]]), features)
    tested = spatial_folds(groups, labels, seed) < _TEST_FOLDS
    generator = np.random.default_rng(seed)
    trained = [
        generator.permutation(np.unique(features[~tested & (labels == label)]))[:size] for label in np.unique(labels)
    ]
    return np.concatenate(trained), features[tested]


def run_trials(course: Course, sizes: Sequence[int | None], repeats: int) -> list[Trial]:
    with course.survey.stored() as (survey, _), reporting.stage("", 0, 0.1):
        examples = course.examples(survey, Runner())
    trials: list[Trial] = []
    rounds = len(sizes) * repeats
    for size in sizes:
        accuracies, started = [], time.perf_counter()
        for repeat in range(repeats):
            trained, tested = (
                np.isin(examples.features, rows) for rows in split(course, size, course.method.run.seed + repeat)
            )
            if len(np.unique(examples.labels[trained])) < 2 or not tested.any():
                raise SampleError(
                    f"{course.samples.name} has too few samples to set some aside. "
                    "Add samples in other parts of the image."
                )
            method, done = copy.deepcopy(course.method), len(trials) * repeats + repeat
            with reporting.stage("", 0.1 + 0.9 * done / rounds, 0.1 + 0.9 * (done + 1) / rounds):
                method.fit(Lesson(take(examples.arrays, trained), examples.labels[trained]))
            accuracies.append(
                float(np.mean(method.predict(take(examples.arrays, tested)).argmax(axis=1) == examples.labels[tested]))
            )
        trials.append(Trial(course.method.recipe.method, size, accuracies, (time.perf_counter() - started) / repeats))
    return trials
