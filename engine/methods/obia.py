"""The baselines of Fu et al. (2018): a random forest or a support vector machine on classic object features."""

import itertools

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.svm import SVC

from ..arrays import Array
from ..features.classic import classic_names, scene_features
from ..segmentation.segmenters import default_settings
from ..segmentation.settings import Segmenting
from ..tiling.store import Arrays
from ..tiling.survey import Scene
from .base import checked, normalised, softmax
from .forest import Forest
from .tabular import Tabular, standardising

_TREES = 479
_SEARCH_ROWS = 1500
_CHUNK = 2048


class _Classic(Tabular):
    uses_device = False

    @property
    def width(self) -> int:
        return len(classic_names(self.roles))

    def segmenting(self) -> Segmenting:
        return default_settings("mrs")

    def features(self, scene: Scene) -> Array:
        return np.column_stack(list(scene_features(scene, scene.labels).values())).astype(np.float32)


class RandomForest(_Classic):
    summary = "a random forest of 479 trees on spectral, shape, GLCM and GLDV features (after Fu et al. 2018)"

    def _fit(self, features: Array, labels: Array, rehearsal: bool) -> None:
        trees = RandomForestClassifier(
            100 if rehearsal else _TREES, class_weight="balanced", random_state=self.run.seed
        )
        self._forest = Forest.of(trees.fit(features, labels), self.classes)

    def predict(self, examples: Arrays) -> Array:
        return normalised(self._forest.predict(examples["features"]) + 1e-3)

    def state(self) -> Arrays:
        return super().state() | self._forest.state()

    def restore(self, state: Arrays) -> None:
        super().restore(state)
        self._forest = Forest.restored(state, self.width, self.classes)


class SupportVectors(_Classic):
    """Kept as arrays: one column of `weights` per pair of classes, over the training rows."""

    summary = (
        "a support vector machine with a radial kernel and a grid search, on spectral, shape, GLCM and GLDV "
        "features (after Fu et al. 2018)"
    )

    def _fit(self, features: Array, labels: Array, rehearsal: bool) -> None:
        scaled = self._scaled(features)
        machine = SVC(C=8, gamma=0.25 / self.width, class_weight="balanced")
        searched = np.random.default_rng(self.run.seed).permutation(len(labels))[:_SEARCH_ROWS]
        searched = searched[np.bincount(labels[searched])[labels[searched]] >= 3]
        if len(np.unique(labels[searched])) > 1:
            grid = {"C": [1, 8, 64], "gamma": [share / self.width for share in (1 / 16, 0.25, 1)]}
            search = GridSearchCV(machine, grid, cv=StratifiedKFold(3), refit=False)
            machine.set_params(**search.fit(scaled[searched], labels[searched]).best_params_)
        pairs = np.array(list(itertools.combinations(np.unique(labels), 2)), np.int32).reshape(-1, 2)
        weights, offsets = np.zeros((len(labels), len(pairs)), np.float32), np.zeros(len(pairs), np.float32)
        for index, pair in enumerate(pairs):
            rows = np.flatnonzero(np.isin(labels, pair))
            machine.fit(scaled[rows], labels[rows])
            weights[rows[machine.support_], index], offsets[index] = machine.dual_coef_[0], machine.intercept_[0]
        gamma = np.array([machine.gamma], np.float32)
        self._machine = {"pairs": pairs, "weights": weights, "offsets": offsets, "gamma": gamma}

    def _scaled(self, features: Array) -> Array:
        centre, spread = standardising(self._rows[0])
        return np.asarray((features - centre) / spread)

    def predict(self, examples: Arrays) -> Array:
        """Each class is as likely as its narrowest win, or worst loss, against another."""
        machine, support, features = self._machine, self._scaled(self._rows[0]), self._scaled(examples["features"])
        margins = np.full((len(features), self.classes), -10.0)
        margins[:, self._rows[1]] = 10
        for start in range(0, len(features), _CHUNK):
            similarity = rbf_kernel(features[start : start + _CHUNK], support, float(machine["gamma"][0]))
            decisions, part = similarity @ machine["weights"] + machine["offsets"], margins[start : start + _CHUNK]
            for (first, second), decision in zip(machine["pairs"], decisions.T, strict=True):
                part[:, first], part[:, second] = (
                    np.minimum(part[:, first], -decision),
                    np.minimum(part[:, second], decision),
                )
        return softmax(1.5 * margins)

    def state(self) -> Arrays:
        return super().state() | self._machine

    def restore(self, state: Arrays) -> None:
        super().restore(state)
        pairs, gamma = checked(state, "pairs", np.int32, None, 2), checked(state, "gamma", np.float32, 1)
        if ((pairs < 0) | (pairs >= self.classes)).any() or gamma[0] <= 0 or not len(self._rows[1]):
            raise ValueError("its support vector machine is not sound")
        weights = checked(state, "weights", np.float32, len(self._rows[1]), len(pairs))
        offsets = checked(state, "offsets", np.float32, len(pairs))
        self._machine = {"pairs": pairs, "weights": weights, "offsets": offsets, "gamma": gamma}
