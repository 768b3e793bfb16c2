"""Methods that classify one row of features per object."""

import copy
import functools
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..classifiers.layered import Classifier, LayerColumns, Layered
from ..core import feedback
from ..core.arrays import FeatureTable, Labels, NamedArrays, ObjectIds, Probabilities, Rows, checked
from ..segmentation.segmented_image import SegmentedImage
from ..training.training_set import TrainingSet
from .base import Method
from .layer_table import layer_columns


@dataclass(frozen=True)
class FeatureRows(Rows):
    features: FeatureTable


@dataclass(frozen=True)
class LabelledRows(Rows):
    features: FeatureTable
    labels: Labels


class Tabular(Method[FeatureRows]):
    """The base of methods that classify a feature table.

    Define `summary`, `width`, `features`, `fit_classifier` and `restore_classifier`. The training rows are kept for a
    warm start.
    """

    uses_layers = True
    encoder_width: ClassVar[int] = 0  # the columns of `encode`
    _earlier: tuple[LabelledRows, ...] = ()
    _rows: LabelledRows
    _classifier: Classifier

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of columns of `features`."""

    @abstractmethod
    def fit_classifier(self, rows: LabelledRows, is_fold: bool) -> Classifier:
        """Fit a classifier. It must give `self.classes` probabilities, even if some classes have no row."""

    @abstractmethod
    def restore_classifier(self, stored: NamedArrays, rows: LabelledRows) -> Classifier:
        """Rebuild the classifier from its `arrays`. Read each one with `checked`."""

    def examples(self, image: SegmentedImage, features: FeatureTable, objects: ObjectIds) -> FeatureRows:
        return FeatureRows(features[objects])

    def fit(self, training: TrainingSet[FeatureRows]) -> None:
        new_rows = LabelledRows(training.examples.features.astype(np.float32), training.labels.astype(np.int32))
        self._rows = LabelledRows.joined([*self._earlier, new_rows])
        with feedback.timed("training"):
            fit = functools.partial(self._fit, training.is_fold)
            if layers := self._layers:
                self._classifier = Layered.fit(self._rows.features, self._rows.labels, layers, fit, self._fit_another)
            else:
                self._classifier = fit(self._rows.features, self._rows.labels)

    @property
    def _layers(self) -> list[LayerColumns]:
        return layer_columns(self.settings.layer_needs, self.width, self.encoder_width)

    def _fit(self, is_fold: bool, features: FeatureTable, labels: Labels) -> Classifier:
        return self.fit_classifier(LabelledRows(features, labels), is_fold)

    def _fit_another(self, features: FeatureTable, labels: Labels) -> Classifier:
        """Fit a classifier for objects where a layer has no data.

        It is not stored, so it uses a fixed seed, and later runs get the same one.
        """
        alike = copy.copy(self)
        alike.run = replace(self.run, seed=0)
        return alike._fit(False, features, labels)

    def predict(self, examples: FeatureRows) -> Probabilities:
        return self._classifier.predict(examples.features)

    def arrays(self) -> NamedArrays:
        return vars(self._rows) | self._classifier.arrays()

    def restore(self, stored: NamedArrays) -> None:
        layers = self._layers
        features = checked(stored, "features", np.float32, None, layers[-1].end if layers else self.width)
        labels = checked(stored, "labels", np.int32, len(features))
        if ((labels < 0) | (labels >= self.classes)).any():
            raise ValueError("its samples name classes that it lacks")
        self._rows = LabelledRows(features, labels)

        def restore(features: FeatureTable, labels: Labels) -> Classifier:
            return self.restore_classifier(stored, LabelledRows(features, labels))

        if layers:
            self._classifier = Layered.restored(stored, features, labels, layers, restore, self._fit_another)
        else:
            self._classifier = restore(features, labels)

    def warm_start(self, earlier: Self) -> None:
        self._earlier = (earlier._rows,)
