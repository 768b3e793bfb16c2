"""`fast`: frozen encoder features and object context, classified by logistic regression and extra trees."""

import threading
import warnings

import numpy as np
import torch

from .. import reporting
from ..arrays import Array
from ..features import deep
from ..features.context import context_features, context_width
from ..tiling.store import Arrays
from ..tiling.survey import Scene
from .base import checked, softmax
from .forest import Forest
from .tabular import Tabular, standardising

_REGULARISATION = 0.015
_TREES, _REHEARSAL_TREES = 200, 60
_LINEAR_WEIGHT = 0.3
_IMBALANCE = 0.25
_VOTE_FLOOR = 0.015
_CHUNK = 1024
_IMPORTING = threading.Lock()

warnings.filterwarnings("ignore", module="sklearn")


class Fast(Tabular):
    summary = (
        "logistic regression and extremely randomised trees on features of an ImageNet-pretrained "
        "EfficientNet-Lite0 and on spectral and shape statistics of each object, its neighbours and its parents"
    )
    zooms: tuple[int, ...] = (1,)
    trees = _TREES

    @property
    def width(self) -> int:
        return context_width(self.roles) + deep.WIDTH * len(self.zooms)

    def features(self, scene: Scene) -> Array:
        columns = [deep.deep_features(scene, self.run.device, zoom) for zoom in self.zooms]
        with reporting.timed("statistics"):
            # Half precision halves the cache. torch converts several times as fast as numpy.
            return torch.from_numpy(np.hstack([context_features(scene), *columns], dtype=np.float32)).half().numpy()

    def _fit(self, features: Array, labels: Array, rehearsal: bool) -> None:
        with _IMPORTING:  # only training pays for this import
            from sklearn.ensemble import ExtraTreesClassifier
            from sklearn.linear_model import LogisticRegression

        present = np.unique(labels)
        self._weights, self._offsets = (
            np.zeros((self.width, self.classes), np.float32),
            np.full(self.classes, -30, np.float32),
        )
        self._offsets[present] = 0
        if len(present) > 1:
            centre, spread = standardising(features)
            linear = LogisticRegression(C=_REGULARISATION, class_weight="balanced", max_iter=200, tol=1e-3)
            linear.fit(((features - centre) / spread).astype(np.float32), labels)
            scored = present[1:] if len(present) == 2 else present
            self._weights[:, scored] = (linear.coef_ / spread).T
            self._offsets[scored] = linear.intercept_ - linear.coef_ @ (centre / spread)
        # Fully grown trees lean to the commoner classes whatever their weights.
        self._offsets[present] -= _IMBALANCE / _LINEAR_WEIGHT * np.log(np.bincount(labels)[present])
        trees = ExtraTreesClassifier(
            _REHEARSAL_TREES if rehearsal else self.trees, class_weight="balanced", random_state=self.run.seed
        )
        self._forest = Forest.of(trees.fit(features, labels), self.classes)

    def predict(self, examples: Arrays) -> Array:
        features = examples["features"]
        scores = np.empty((len(features), self.classes), np.float32)
        for start in range(0, len(features), _CHUNK):
            chunk = torch.from_numpy(features[start : start + _CHUNK]).float()
            linear = (chunk @ torch.from_numpy(self._weights)).numpy() + self._offsets
            votes = np.log(self._forest.predict(chunk.numpy()) + _VOTE_FLOOR)
            scores[start : start + _CHUNK] = _LINEAR_WEIGHT * linear + (1 - _LINEAR_WEIGHT) * votes
        return softmax(scores)

    def state(self) -> Arrays:
        return super().state() | self._forest.state() | {"weights": self._weights, "offsets": self._offsets}

    def restore(self, state: Arrays) -> None:
        super().restore(state)
        self._weights = checked(state, "weights", np.float32, self.width, self.classes)
        self._offsets = checked(state, "offsets", np.float32, self.classes)
        self._forest = Forest.restored(state, self.width, self.classes)
