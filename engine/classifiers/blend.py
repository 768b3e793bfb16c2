"""The classifier of `fast`: logistic regression and extra trees, with their log-probabilities blended."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, FeatureTable, Indexes, Labels, NamedArrays, Probabilities, checked, converted
from ..core.probabilities import softmax
from .extra_trees import grow
from .forest import Forest
from .logistic import fit_logistic, standardising

_INVERSE_PENALTY = 0.015
_LINEAR_WEIGHT = 0.35
_IMBALANCE = 0.25
_FIRST_TREES, _SAFE_LEAD = 40, 1.2
_VOTE_FLOOR = 0.015
_CHUNK = 4096


@dataclass(frozen=True)
class Blend:
    """A fitted logistic regression and a forest, which classify together."""

    weights: Array  # (features, classes), for features that are not standardised
    offsets: Array
    forest: Forest

    @classmethod
    def fit(cls, features: FeatureTable, labels: Labels, classes: int, trees: int, seed: int) -> "Blend":
        return cls(*fit_linear(features, labels, classes, _LINEAR_WEIGHT), grow(features, labels, classes, trees, seed))

    @classmethod
    def restored(cls, stored: NamedArrays, features: int, classes: int) -> "Blend":
        weights = checked(stored, "weights", np.float32, features, classes)
        return cls(weights, checked(stored, "offsets", np.float32, classes), Forest.restored(stored, features, classes))

    def arrays(self) -> NamedArrays:
        return {"weights": self.weights, "offsets": self.offsets, **self.forest.arrays()}

    def widened(self, columns: Indexes, width: int) -> "Blend":
        """The same classifier for a table of `width` columns. It was fitted on its `columns`, and ignores the rest."""
        weights, nodes = np.zeros((width, len(self.offsets)), np.float32), self.forest.nodes.copy()
        weights[columns] = self.weights
        nodes[:, 0] = np.where(nodes[:, 0] < 0, -1, columns[nodes[:, 0]])
        return Blend(weights, self.offsets, replace(self.forest, nodes=nodes))

    def predict(self, features: FeatureTable) -> Probabilities:
        return predict_in_chunks(self._scores, features, len(self.offsets))

    def _scores(self, features: FeatureTable) -> Array:
        """The blended log-probabilities. Only objects that the first few trees leave uncertain go through all trees."""
        linear, trees = features @ self.weights + self.offsets, len(self.forest.roots)
        first = min(_FIRST_TREES, trees)
        votes = self.forest.predict(features, np.s_[:first])
        ranked = np.sort(_blended(linear, votes), axis=1)
        close = np.flatnonzero(ranked[:, -1] - ranked[:, -2] < _SAFE_LEAD)
        if first < trees:
            votes[close] += (1 - first / trees) * (self.forest.predict(features[close], np.s_[first:]) - votes[close])
        return _blended(linear, votes)


def predict_in_chunks(score: Callable[[FeatureTable], Array], features: FeatureTable, classes: int) -> Probabilities:
    """The probabilities from a function that scores rows. It gets a few rows at a time, which saves memory."""
    scores = np.empty((len(features), classes), np.float32)
    for start in range(0, len(features), _CHUNK):
        scores[start : start + _CHUNK] = score(converted(features[start : start + _CHUNK], np.float32))
    return softmax(scores)


def fit_linear(
    features: FeatureTable, labels: Labels, classes: int, share: float, emphasis: Array | float = 1.0
) -> tuple[Array, Array]:
    """The weights and offsets of a regression that will have this `share` in a blend with trees.

    `emphasis` multiplies each standardised column, so that the penalty restrains it less.
    """
    present, counts = np.unique(labels, return_counts=True)
    centre, spread = standardising(features)
    spread = spread / emphasis
    slopes, intercepts = fit_logistic((features - centre) / spread, labels, _INVERSE_PENALTY)
    weights, offsets = np.zeros((features.shape[1], classes), np.float32), np.full(classes, -30, np.float32)
    weights[:, present] = slopes / spread[:, None]
    # Fully grown trees favour the common classes, whatever the class weights. The offsets correct that.
    leaning = _IMBALANCE / share * np.log(counts / counts.max())
    offsets[present] = intercepts - (centre / spread) @ slopes - leaning
    return weights, offsets


def _blended(linear: Array, votes: Probabilities) -> Array:
    return np.asarray(_LINEAR_WEIGHT * linear + (1 - _LINEAR_WEIGHT) * np.log(votes + _VOTE_FLOOR))
