"""A support vector machine with a radial kernel: scikit-learn fits one per pair of classes, and arrays keep them."""

import itertools
from dataclasses import dataclass

import numpy as np
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.svm import SVC

from ..core.arrays import Array, FeatureTable, Labels, NamedArrays, Probabilities, checked
from ..core.probabilities import softmax
from .logistic import standardising

_SEARCH_ROWS = 1500
_CHUNK = 2048


@dataclass(frozen=True)
class PairwiseSvm:
    """One support vector machine for each pair of classes.

    `weights` has a row per training row and a column per pair of classes.
    """

    features: FeatureTable
    labels: Labels
    classes: int
    pairs: Array
    weights: Array
    offsets: Array
    gamma: Array

    @classmethod
    def fit(cls, features: FeatureTable, labels: Labels, classes: int, seed: int) -> "PairwiseSvm":
        (centre, spread), width = standardising(features), features.shape[1]
        scaled, machine = (features - centre) / spread, SVC(C=8, gamma=0.25 / width, class_weight="balanced")
        searched = np.random.default_rng(seed).permutation(len(labels))[:_SEARCH_ROWS]
        searched = searched[np.bincount(labels[searched])[labels[searched]] >= 3]
        if len(np.unique(labels[searched])) > 1:
            grid = {"C": [1, 8, 64], "gamma": [share / width for share in (1 / 16, 0.25, 1)]}
            search = GridSearchCV(machine, grid, cv=StratifiedKFold(3), refit=False)
            machine.set_params(**search.fit(scaled[searched], labels[searched]).best_params_)
        pairs = np.array(list(itertools.combinations(np.unique(labels), 2)), np.int32).reshape(-1, 2)
        weights, offsets = np.zeros((len(labels), len(pairs)), np.float32), np.zeros(len(pairs), np.float32)
        for index, pair in enumerate(pairs):
            rows = np.flatnonzero(np.isin(labels, pair))
            machine.fit(scaled[rows], labels[rows])
            weights[rows[machine.support_], index], offsets[index] = machine.dual_coef_[0], machine.intercept_[0]
        return cls(features, labels, classes, pairs, weights, offsets, np.array([machine.gamma], np.float32))

    @classmethod
    def restored(cls, stored: NamedArrays, features: FeatureTable, labels: Labels, classes: int) -> "PairwiseSvm":
        pairs, gamma = checked(stored, "pairs", np.int32, None, 2), checked(stored, "gamma", np.float32, 1)
        if ((pairs < 0) | (pairs >= classes)).any() or gamma[0] <= 0 or not len(labels):
            raise ValueError("its support vector machine is not sound")
        weights = checked(stored, "weights", np.float32, len(labels), len(pairs))
        return cls(features, labels, classes, pairs, weights, checked(stored, "offsets", np.float32, len(pairs)), gamma)

    def arrays(self) -> NamedArrays:
        return {"pairs": self.pairs, "weights": self.weights, "offsets": self.offsets, "gamma": self.gamma}

    def predict(self, features: FeatureTable) -> Probabilities:
        """Class probabilities, from each class's smallest margin against any other class."""
        centre, spread = standardising(self.features)
        support, margins = (self.features - centre) / spread, np.full((len(features), self.classes), -10.0)
        margins[:, self.labels] = 10
        for start in range(0, len(features), _CHUNK):
            similarity = rbf_kernel((features[start : start + _CHUNK] - centre) / spread, support, float(self.gamma[0]))
            decisions, part = similarity @ self.weights + self.offsets, margins[start : start + _CHUNK]
            for (first, second), decision in zip(self.pairs, decisions.T, strict=True):
                part[:, first] = np.minimum(part[:, first], -decision)
                part[:, second] = np.minimum(part[:, second], decision)
        return softmax(1.5 * margins)
