"""Comparing methods over repeated splits and sample sizes: by spatial blocks, or at random as Fu et al. (2018) do."""

import copy
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import stats

from ....common.errors import SampleError
from ...core import feedback
from ...core.arrays import Indexes
from ...core.grid import Grid, middles
from ...core.threads import Runner
from ...io.samples import Samples
from ...training.folds import spatial_folds, spatial_groups
from .training import Trainer

_TEST_FOLDS = 2  # of five


@dataclass(frozen=True)
class Share:
    """A training size as a percentage of all samples, drawn at random. The rest is used for testing."""

    percent: int


Size = Share | int | None  # a number is per class, and None is every sample outside the test blocks


@dataclass(frozen=True)
class Trial:
    """One method at one size."""

    method: str
    size: Size
    accuracies: list[float]
    seconds: float

    @property
    def size_name(self) -> str | int:
        return f"{self.size.percent}%" if isinstance(self.size, Share) else self.size or "all"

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


def best_of(trials: Sequence[Trial], size: Size) -> Trial:
    return max((trial for trial in trials if trial.size == size), key=lambda trial: trial.mean)


def p_against_smaller(trials: Sequence[Trial], trial: Trial) -> float | None:
    """Welch's test against the same method at the size before: did more samples help?"""
    same_method = [other for other in trials if other.method == trial.method]
    return trial.p_value(same_method[max(same_method.index(trial) - 1, 0)])


def split(samples: Samples, grid: Grid, size: Size, seed: int) -> tuple[Indexes, Indexes]:
    """The sample layer's rows to train on and to test on. They depend on the samples alone, not on a method."""
    places = middles(grid.to_pixels(shapely.point_on_surface(samples.geometries), samples.crs))
    usable = grid.box.holds(places[:, ::-1])
    rows, labels = samples.layer_rows[usable], samples.labels[usable]
    if isinstance(size, Share):
        drawn = np.random.default_rng(seed).permutation(np.unique(rows))
        count = round(len(drawn) * size.percent / 100)
        return drawn[:count], drawn[count:]
    groups = spatial_groups(np.column_stack([np.zeros(len(labels)), places[usable]]), rows)
    tested, generator = spatial_folds(groups, labels, seed) < _TEST_FOLDS, np.random.default_rng(seed)
    trained = [
        generator.permutation(np.unique(rows[~tested & (labels == label)]))[:size] for label in np.unique(labels)
    ]
    return np.concatenate(trained), rows[tested]


def run_trials(trainer: Trainer, sizes: Sequence[Size], repeats: int) -> list[Trial]:
    with trainer.plan.cache() as cache, feedback.stage("", 0, 0.1):
        sampled = trainer.sample(cache, Runner())
    trials: list[Trial] = []
    rounds, grid = len(sizes) * repeats, trainer.plan.images[0].grid
    for size in sizes:
        accuracies, started = [], time.perf_counter()
        for repeat in range(repeats):
            parts = split(trainer.samples, grid, size, trainer.method.run.seed + repeat)
            trained, tested = (sampled.training[np.isin(sampled.layer_rows, rows)] for rows in parts)
            if len(np.unique(trained.labels)) < 2 or not len(tested.labels):
                raise SampleError(
                    f"{trainer.samples.name} has too few samples to set some aside. "
                    + (
                        "Add samples, or try shares nearer 50%."
                        if isinstance(size, Share)
                        else "Add samples in other parts of the image."
                    )
                )
            method, done = copy.deepcopy(trainer.method), len(trials) * repeats + repeat
            with feedback.stage("", 0.1 + 0.9 * done / rounds, 0.1 + 0.9 * (done + 1) / rounds):
                method.fit(trained)
            accuracies.append(float(np.mean(method.predict(tested.examples).argmax(axis=1) == tested.labels)))
        trials.append(Trial(method.settings.method, size, accuracies, (time.perf_counter() - started) / repeats))
    return trials
