"""Methods that classify one row of features per object."""

from abc import abstractmethod

import numpy as np

from .. import reporting
from ..arrays import Array
from ..tiling.store import Arrays
from ..tiling.survey import Scene
from .base import Lesson, Method, checked


class Tabular(Method):
    """Keeps its training rows, so that it can go on with new samples."""

    _earlier: tuple[Array, Array] | None = None
    _rows: tuple[Array, Array]

    @property
    @abstractmethod
    def width(self) -> int: ...

    @abstractmethod
    def features(self, scene: Scene) -> Array:
        """One row per label."""

    @abstractmethod
    def _fit(self, features: Array, labels: Array, rehearsal: bool) -> None: ...

    def describe(self, scene: Scene, objects: Array) -> Arrays:
        kept = scene.remember(
            f"features-{type(self).__name__}-{self.width}", lambda: {"features": self.features(scene)}
        )
        return {"features": kept["features"][objects]}

    def fit(self, lesson: Lesson) -> None:
        features, labels = lesson.examples["features"].astype(np.float32), lesson.labels.astype(np.int32)
        if self._earlier:
            features, labels = np.vstack([self._earlier[0], features]), np.concatenate([self._earlier[1], labels])
        self._rows = features, labels
        with reporting.timed("training"):
            self._fit(features, labels, lesson.rehearsal)

    def state(self) -> Arrays:
        return {"features": self._rows[0], "labels": self._rows[1]}

    def restore(self, state: Arrays) -> None:
        features = checked(state, "features", np.float32, None, self.width)
        labels = checked(state, "labels", np.int32, len(features))
        if ((labels < 0) | (labels >= self.classes)).any():
            raise ValueError("its samples name classes that it lacks")
        self._rows = features, labels

    def go_on_from(self, earlier: "Tabular") -> None:
        self._earlier = earlier._rows


def standardising(features: Array) -> tuple[Array, Array]:
    """The centre and spread of each column."""
    spread = features.std(axis=0, dtype=np.float64)
    return features.mean(axis=0, dtype=np.float64), np.where(spread > 1e-6, spread, 1)
