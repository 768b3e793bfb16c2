"""The classifier of `fast` with two encoders: regressions and forests that see the columns in different ways.

With a thousand columns and a few clicks, each of them makes errors that the others do not.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, FeatureTable, Indexes, Labels, NamedArrays, Probabilities, checked
from .blend import fit_linear, predict_in_chunks
from .extra_trees import grow
from .forest import Forest
from .layered import explained
from .logistic import standardising

# Each pair holds a value for many samples and one for few. With few, the regression counts for more.
_FEW_PER_CLASS = 5
_BLEND = (0.31, 0.46, 0.21), (0.44, 0.47, 0.21)  # the weights of the regression, the wide forest and the narrow one
_SECOND_SHARE = 0.3, 0.5  # of the regression on the second encoder alone, among the two regressions
_NARROW_SHARE = 1 / 3  # of the trees
_UNEXPLAINED_FLOOR = 0.1
_COMPONENTS, _COMPONENT_ROWS = 8, 300
_FIRST_SHARE, _SAFE_LEAD = 0.25, 1.2
_VOTE_FLOOR = 0.015
_NARROW = "narrow."


@dataclass(frozen=True)
class Ensemble:
    """A fitted ensemble.

    Half of the `wide` forest's trees see every column, and the others all but the second encoder's. The `narrow`
    one sees the columns in `statistics`, which the encoders' many columns would drown, followed by the second
    encoder's principal `components`.
    """

    weights: Array  # (features, classes), for features that are not standardised
    offsets: Array
    wide: Forest
    statistics: Indexes
    components: Array  # (features, components)
    narrow: Forest
    blend: Array  # the weights of the regression, the wide forest and the narrow one

    @classmethod
    def fit(
        cls,
        features: FeatureTable,
        labels: Labels,
        classes: int,
        trees: int,
        seed: int,
        *,
        statistics: Indexes,
        second: slice,
    ) -> "Ensemble":
        """`second` are the second encoder's columns. The two forests have `trees` trees together."""
        few = min(_FEW_PER_CLASS * len(np.unique(labels)) / len(labels), 1)
        blend = np.average(_BLEND, axis=0, weights=(1 - few, few)).astype(np.float32)
        second_share = np.interp(few, (0, 1), _SECOND_SHARE)
        directions = _principal_directions(features[:, second])
        components = np.zeros((features.shape[1], directions.shape[1]), np.float32)
        components[second] = directions
        narrow = np.hstack([features[:, statistics], features @ components])
        columns, narrow_trees = np.arange(features.shape[1]), round(trees * _NARROW_SHARE)
        views = [columns, np.delete(columns, second)]
        # The trees grow on another core, because the live map waits for this after every click.
        with ThreadPoolExecutor(1) as beside:
            wide_forest = beside.submit(grow, features, labels, classes, trees - narrow_trees, seed, views)
            narrow_forest = beside.submit(grow, narrow, labels, classes, narrow_trees, seed)
            # A regression on few samples cannot find the useful columns by itself, so those that vary little
            # within the classes are emphasised.
            emphasis = (1 - explained(features, labels) + _UNEXPLAINED_FLOOR) ** -few
            # One regression is on all columns and one on the second encoder's. Their mean is a regression too.
            weights, offsets = np.zeros((features.shape[1], classes), np.float32), np.zeros(classes, np.float32)
            for view, share in ((np.s_[:], 1 - second_share), (second, second_share)):
                scales = emphasis[view] / np.sqrt(np.mean(emphasis[view] ** 2))
                slopes, intercepts = fit_linear(features[:, view], labels, classes, blend[0], scales)
                weights[view] += share * slopes
                offsets += share * intercepts
        forests = wide_forest.result(), narrow_forest.result()
        return cls(weights, offsets, forests[0], statistics.astype(np.int32), components, forests[1], blend)

    @staticmethod
    def is_stored(stored: NamedArrays) -> bool:
        return "components" in stored

    @classmethod
    def restored(cls, stored: NamedArrays, features: int, classes: int) -> "Ensemble":
        statistics = checked(stored, "statistics", np.int32, None)
        components = checked(stored, "components", np.float32, features, None)
        if not (0 < len(statistics) <= features and 0 <= statistics.min() <= statistics.max() < features):
            raise ValueError("its statistics point outside its samples")
        if components.shape[1] > _COMPONENTS:
            raise ValueError("it has too many principal components")
        if np.abs(blend := checked(stored, "blend", np.float32, 3)).max() > 1:
            raise ValueError("its blend is out of range")
        narrow = {name.removeprefix(_NARROW): array for name, array in stored.items() if name.startswith(_NARROW)}
        return cls(
            checked(stored, "weights", np.float32, features, classes),
            checked(stored, "offsets", np.float32, classes),
            Forest.restored(stored, features, classes),
            statistics,
            components,
            Forest.restored(narrow, len(statistics) + components.shape[1], classes),
            blend,
        )

    def arrays(self) -> NamedArrays:
        tables = {name: getattr(self, name) for name in ("weights", "offsets", "statistics", "components", "blend")}
        return tables | self.wide.arrays() | {_NARROW + name: array for name, array in self.narrow.arrays().items()}

    def predict(self, features: FeatureTable) -> Probabilities:
        return predict_in_chunks(self._scores, features, len(self.offsets))

    def _scores(self, features: FeatureTable) -> Array:
        """The blended log-probabilities. Only objects that the first few trees leave uncertain go through all trees."""
        products = features @ np.hstack([self.weights, self.components])
        linear, projected = np.split(products, [len(self.offsets)], axis=1)
        linear = linear + self.offsets
        views = (self.wide, features), (self.narrow, np.hstack([features.take(self.statistics, 1), projected]))
        firsts = [math.ceil(_FIRST_SHARE * len(forest.roots)) for forest, _ in views]
        votes = [forest.predict(table, np.s_[:first]) for (forest, table), first in zip(views, firsts, strict=True)]
        ranked = np.sort(self._blended(linear, *votes), axis=1)
        close = np.flatnonzero(ranked[:, -1] - ranked[:, -2] < _SAFE_LEAD)
        for (forest, table), first, found in zip(views, firsts, votes, strict=True):
            if rest := 1 - first / len(forest.roots):
                found[close] += rest * (forest.predict(table[close], np.s_[first:]) - found[close])
        return self._blended(linear, *votes)

    def _blended(self, linear: Array, wide: Probabilities, narrow: Probabilities) -> Array:
        forests = self.blend[1] * np.log(wide + _VOTE_FLOOR) + self.blend[2] * np.log(narrow + _VOTE_FLOOR)
        return np.asarray(self.blend[0] * linear + forests)


def _principal_directions(features: FeatureTable) -> Array:
    """The (features, components) matrix that gives the first principal components of the standardised columns."""
    rows = features[:: 1 + len(features) // _COMPONENT_ROWS]
    centre, spread = standardising(rows)
    rows = ((rows - centre) / spread).astype(np.float32)
    # There are fewer rows than columns, so the rows' own small matrix is the quicker one to decompose.
    directions = rows.T @ np.linalg.eigh(rows @ rows.T)[1][:, ::-1][:, : min(_COMPONENTS, len(rows) - 1)]
    return np.asarray(directions / np.maximum(np.linalg.norm(directions, axis=0), 1e-6) / spread[:, None])
