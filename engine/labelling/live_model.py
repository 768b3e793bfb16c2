"""The model of the latest samples, and its predictions for the area's objects."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import FeatureTable, Indexes, Labels, Mask, ObjectIds, PixelPlaces, Probabilities, Sizes
from ..core.lazy import lazy
from ..core.threads import Runner
from ..methods.fast import Fast
from ..methods.tabular import FeatureRows
from ..training.folds import spatial_folds, spatial_groups
from ..training.priors import ClassPriors, class_areas, tempered
from ..training.training_set import TrainingSet
from ..training.validation import Validation, cross_validate
from .area import Area

_CHUNK = 2048
_AREA_POINTS = 1500


@dataclass(frozen=True)
class Improvement:
    """A method with the second encoder, for those objects of the area whose `features` are `ready`."""

    method: Fast
    features: FeatureTable
    ready: Mask


@dataclass(frozen=True)
class LiveModel:
    """A model fitted to the current samples.

    `rows` are the samples that were trained on. `probabilities` and `clicked` have a row per object of the area.
    While the second encoder's features are still arriving, `method` is the light one, and there is an `improvement`.
    """

    area: Area
    method: Fast
    rows: Indexes
    training: TrainingSet[FeatureRows]
    pixels: PixelPlaces
    clicked: Labels
    improvement: Improvement | None = None

    def _predict(self, objects: ObjectIds) -> Probabilities:
        chunks = np.array_split(objects, 1 + len(objects) // _CHUNK)
        return np.concatenate(list(Runner().map(self._predict_chunk, chunks)))

    def _predict_chunk(self, objects: ObjectIds) -> Probabilities:
        if (better := self.improvement) is None:
            return self.method.predict(FeatureRows(self.area.features[objects]))
        ready, found = better.ready[objects], np.empty((len(objects), self.method.classes), np.float32)
        for method, table, rows in ((better.method, better.features, ready), (self.method, self.area.features, ~ready)):
            if rows.any():
                found[rows] = method.predict(FeatureRows(table[objects[rows]]))
        return found

    @lazy
    def _everywhere(self) -> Probabilities:
        return self._predict(np.arange(len(self.clicked)))

    @lazy
    def priors(self) -> ClassPriors:
        return ClassPriors.of(class_areas(self._everywhere, self.area.sizes), self.training.labels)

    @lazy
    def probabilities(self) -> Probabilities:
        return self.priors.applied(self._everywhere)

    @lazy
    def _rough_priors(self) -> ClassPriors:
        running = np.cumsum(self.area.sizes)
        hit = np.searchsorted(running, (np.arange(_AREA_POINTS) + 0.5) * running[-1] / _AREA_POINTS)
        return ClassPriors.of(class_areas(self._predict(hit), np.ones(len(hit))), self.training.labels)

    def rough_probabilities(self, objects: ObjectIds) -> Probabilities:
        """The probabilities of a few objects. To be quick, the priors are estimated from a sample of the area."""
        return self._rough_priors.applied(self._predict(objects))

    @property
    def labels(self) -> Labels:
        """The class of each object: the user's label if it has one, otherwise the predicted class."""
        return np.where(self.clicked >= 0, self.clicked, self.probabilities.argmax(axis=1))

    def validation(self) -> Validation:
        places = np.column_stack([np.zeros(len(self.rows)), self.pixels])
        folds = spatial_folds(spatial_groups(places, self.rows), self.training.labels, 0)
        return cross_validate(self.method, self.training, folds)

    def expected_accuracy(self, validation: Validation, sizes: Sizes) -> float | None:
        """The calibrated confidence, averaged over the area. None where too few samples could be held out.

        The share of held-out samples that are right would be far too low: users go on to click the hard cases.
        """
        if not validation.sufficient:
            return None
        inverse = validation.inverse_temperature(self.priors, self.method.usual_inverse_temperature(len(self.rows)))
        return float(np.average(tempered(self.probabilities, inverse).max(axis=1), weights=sizes))
