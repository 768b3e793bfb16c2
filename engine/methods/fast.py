"""`fast`: frozen encoder features and object context, classified by logistic regression and extra trees."""

import numpy as np

from .. import reporting
from ..arrays import Array, converted
from ..features.context import context_features, context_width
from ..tiling.store import Arrays
from ..tiling.survey import Scene
from .base import checked, softmax
from .extra_trees import grow
from .forest import Forest
from .tabular import Tabular, standardising

_REGULARISATION = 0.015
_TREES, _REHEARSAL_TREES = 200, 60
_LINEAR_WEIGHT = 0.35
_IMBALANCE = 0.25
_FIRST_TREES, _SAFE_LEAD = 40, 1.2
_VOTE_FLOOR = 0.015
_CHUNK = 1024
_ENCODER_WIDTH = 464  # the channels of its six stages


class Fast(Tabular):
    summary = (
        "logistic regression and extremely randomised trees on features of an ImageNet-pretrained "
        "EfficientNet-Lite0 and on spectral and shape statistics of each object, its neighbours and its parents"
    )
    zooms: tuple[int, ...] = (1,)
    trees = _TREES

    @property
    def width(self) -> int:
        return context_width(self.roles) + _ENCODER_WIDTH * len(self.zooms)

    def usual_sharpness(self, samples: int) -> float:
        # Fitted to the benchmark scenes, over this range of clicks per class.
        return 3.3 * float(np.clip(samples / self.classes, 3, 150)) ** -0.2

    def features(self, scene: Scene) -> Array:
        from ..features.deep import deep_features  # cached features need no torch

        columns = [deep_features(scene, self.run.device, zoom) for zoom in self.zooms]
        with reporting.timed("statistics"):
            # Half precision halves the cache.
            return converted(np.hstack([context_features(scene), *columns], dtype=np.float32), np.float16)

    def _fit(self, features: Array, labels: Array, rehearsal: bool) -> None:
        from .logistic import fit_logistic  # only training pays for this import

        present, counts = np.unique(labels, return_counts=True)
        centre, spread = standardising(features)
        weights, offsets = fit_logistic((features - centre) / spread, labels, _REGULARISATION)
        self._weights = np.zeros((self.width, self.classes), np.float32)
        self._weights[:, present] = weights / spread[:, None]
        self._offsets = np.full(self.classes, -30, np.float32)
        # Fully grown trees lean to the commoner classes whatever their weights.
        leaning = _IMBALANCE / _LINEAR_WEIGHT * np.log(counts / counts.max())
        self._offsets[present] = offsets - (centre / spread) @ weights - leaning
        self._forest = grow(
            features, labels, self.classes, _REHEARSAL_TREES if rehearsal else self.trees, self.run.seed
        )

    def predict(self, examples: Arrays) -> Array:
        features = examples["features"]
        scores = np.empty((len(features), self.classes), np.float32)
        for start in range(0, len(features), _CHUNK):
            chunk = converted(features[start : start + _CHUNK], np.float32)
            scores[start : start + _CHUNK] = self._scores(chunk)
        return softmax(scores)

    def _scores(self, features: Array) -> Array:
        """The first few trees settle most objects; only the close calls go through them all."""
        linear, trees = features @ self._weights + self._offsets, len(self._forest.roots)
        first = min(_FIRST_TREES, trees)
        votes = self._forest.predict(features, np.s_[:first])
        ranked = np.sort(_blended(linear, votes), axis=1)
        close = np.flatnonzero(ranked[:, -1] - ranked[:, -2] < _SAFE_LEAD)
        if first < trees:
            votes[close] += (1 - first / trees) * (self._forest.predict(features[close], np.s_[first:]) - votes[close])
        return _blended(linear, votes)

    def state(self) -> Arrays:
        return super().state() | self._forest.state() | {"weights": self._weights, "offsets": self._offsets}

    def restore(self, state: Arrays) -> None:
        super().restore(state)
        self._weights = checked(state, "weights", np.float32, self.width, self.classes)
        self._offsets = checked(state, "offsets", np.float32, self.classes)
        self._forest = Forest.restored(state, self.width, self.classes)


def _blended(linear: Array, votes: Array) -> Array:
    return np.asarray(_LINEAR_WEIGHT * linear + (1 - _LINEAR_WEIGHT) * np.log(votes + _VOTE_FLOOR))
