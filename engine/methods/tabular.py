"""Methods that classify one row of features per object."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from ..core import feedback
from ..core.arrays import FeatureTable, Labels, NamedArrays, ObjectIds, Probabilities, Rows, checked
from ..segmentation.segmented_image import SegmentedImage
from ..training.training_set import TrainingSet
from .base import Method


@dataclass(frozen=True)
class FeatureRows(Rows):
    features: FeatureTable


@dataclass(frozen=True)
class LabelledRows(Rows):
    features: FeatureTable
    labels: Labels


class Classifier(Protocol):
    def predict(self, features: FeatureTable) -> Probabilities: ...

    def arrays(self) -> NamedArrays:
        """For the model file. The names `features`, `labels` and `clicks` are taken."""


class Tabular(Method[FeatureRows]):
    """Give `summary`, `width`, `features` and the two functions below. The training rows are kept for a warm start."""

    _earlier: tuple[LabelledRows, ...] = ()
    _rows: LabelledRows
    _classifier: Classifier

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of columns of `features`."""

    @abstractmethod
    def fit_classifier(self, rows: LabelledRows, is_fold: bool) -> Classifier:
        """It must give `self.classes` probabilities, also where some classes have no row."""

    @abstractmethod
    def restore_classifier(self, stored: NamedArrays, rows: LabelledRows) -> Classifier:
        """From its `arrays`, each taken with `checked`."""

    def examples(self, image: SegmentedImage, features: FeatureTable, objects: ObjectIds) -> FeatureRows:
        return FeatureRows(features[objects])

    def fit(self, training: TrainingSet[FeatureRows]) -> None:
        own = LabelledRows(training.examples.features.astype(np.float32), training.labels.astype(np.int32))
        self._rows = LabelledRows.joined([*self._earlier, own])
        with feedback.timed("training"):
            self._classifier = self.fit_classifier(self._rows, training.is_fold)

    def predict(self, examples: FeatureRows) -> Probabilities:
        return self._classifier.predict(examples.features)

    def arrays(self) -> NamedArrays:
        return vars(self._rows) | self._classifier.arrays()

    def restore(self, stored: NamedArrays) -> None:
        features = checked(stored, "features", np.float32, None, self.width)
        labels = checked(stored, "labels", np.int32, len(features))
        if ((labels < 0) | (labels >= self.classes)).any():
            raise ValueError("its samples name classes that it lacks")
        self._rows = LabelledRows(features, labels)
        self._classifier = self.restore_classifier(stored, self._rows)

    def warm_start(self, earlier: Self) -> None:
        self._earlier = (earlier._rows,)
