"""A wrapper for any classifier, for tables that end in the columns of further layers, which some objects lack.

A few columns have little effect among hundreds, so those that separate the classes well are repeated. This gives them
more weight in a penalised regression, in trees that draw columns at random, and in a kernel.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from ..core.arrays import FeatureTable, Indexes, Labels, NamedArrays, Probabilities, checked

_COLUMNS_PER_REPEAT = 40  # a column that fully separates the classes is repeated once per this many image columns
_MAX_SHARE = 0.5  # the most that all repeats may add, as a share of the image's columns
_COHERENT = 0.4  # in any real picture of the ground, neighbouring objects correlate more than this
_FITTING = threading.Lock()


class Classifier(Protocol):
    def predict(self, features: FeatureTable) -> Probabilities: ...

    def arrays(self) -> NamedArrays:
        """For the model file. The names `features`, `labels`, `clicks` and `columns` are taken."""


class LayerColumns(NamedTuple):
    """The positions of one layer's columns in the feature table.

    Column `start` is 1 where the layer covers the object. Its statistics follow, and from `encoded` any others.

    `means` pairs each column of the object's means with that of its neighbours'.
    """

    start: int
    encoded: int
    end: int
    means: Sequence[tuple[int, int]] = ()


@dataclass(frozen=True)
class Layered:
    """A classifier that also handles objects without values in some layers.

    `whole` uses all `columns` of the table. For objects that lack layers, another classifier is fitted when needed.
    """

    features: FeatureTable
    labels: Labels
    layers: Sequence[LayerColumns]
    columns: Indexes
    whole: Classifier
    fit_another: Callable[[FeatureTable, Labels], Classifier]
    _without: dict[bytes, tuple[Indexes, Classifier]] = field(default_factory=dict)

    @classmethod
    def fit(
        cls,
        features: FeatureTable,
        labels: Labels,
        layers: Sequence[LayerColumns],
        fit: Callable[[FeatureTable, Labels], Classifier],
        fit_another: Callable[[FeatureTable, Labels], Classifier],
    ) -> "Layered":
        features = completed(features, labels, layers)
        columns = weighted_columns(features, labels, layers)
        return cls(features, labels, layers, columns, fit(features.take(columns, 1), labels), fit_another)

    @classmethod
    def restored(
        cls,
        stored: NamedArrays,
        features: FeatureTable,
        labels: Labels,
        layers: Sequence[LayerColumns],
        restore: Callable[[FeatureTable, Labels], Classifier],
        fit_another: Callable[[FeatureTable, Labels], Classifier],
    ) -> "Layered":
        columns, width = checked(stored, "columns", np.int32, None), features.shape[1]
        if not (len(labels) and 0 < len(columns) <= 2 * width and 0 == columns.min() <= columns.max() < width):
            raise ValueError("its layers' columns point outside its samples")
        features = completed(features, labels, layers)
        return cls(features, labels, layers, columns, restore(features.take(columns, 1), labels), fit_another)

    def arrays(self) -> NamedArrays:
        return {**self.whole.arrays(), "columns": self.columns}

    def predict(self, features: FeatureTable) -> Probabilities:
        lacking = features[:, [layer.start for layer in self.layers]] == 0
        if not lacking.any():
            return self.whole.predict(features.take(self.columns, 1))
        kinds, kind_of = np.unique(lacking, axis=0, return_inverse=True)
        parts = []
        for index, kind in enumerate(kinds):
            columns, classifier = self._lacking(kind) if kind.any() else (self.columns, self.whole)
            parts.append(classifier.predict(features[kind_of.ravel() == index].take(columns, 1)))
        return np.concatenate(parts)[np.argsort(np.argsort(kind_of.ravel(), kind="stable"))]

    def _lacking(self, kind: np.ndarray) -> tuple[Indexes, Classifier]:
        with _FITTING:
            if kind.tobytes() not in self._without:
                gone = [
                    np.arange(layer.start, layer.end) for layer, absent in zip(self.layers, kind, strict=True) if absent
                ]
                columns = self.columns[~np.isin(self.columns, np.concatenate(gone))]
                self._without[kind.tobytes()] = columns, self.fit_another(self.features.take(columns, 1), self.labels)
            return self._without[kind.tobytes()]


def completed(features: FeatureTable, labels: Labels, layers: Sequence[LayerColumns]) -> FeatureTable:
    """The features with gaps filled.

    A sample where a layer has no data copies values from other samples of its class. If there are none, it copies from
    all samples, so that the values do not point to any class.
    """
    features = features.copy()
    for start, _, end, _ in layers:
        known = features[:, start] > 0
        for label in np.unique(labels[~known]) if known.any() else ():
            rows, same_class = np.flatnonzero(~known & (labels == label)), known & (labels == label)
            lenders = np.flatnonzero(same_class if same_class.any() else known)
            spread = lenders[np.arange(len(rows)) * len(lenders) // len(rows)]
            features[rows, start + 1 : end] = features[spread, start + 1 : end]
    return features


def weighted_columns(features: FeatureTable, labels: Labels, layers: Sequence[LayerColumns]) -> Indexes:
    """The indexes of the columns to use. Important columns are repeated."""
    repeats, extra, image_width = np.ones(features.shape[1], int), np.zeros(features.shape[1]), layers[0].start
    for start, encoded, end, means in layers:
        repeats[start] = 0
        if not features[:, start].any() or (means and all(_is_noise(features[:, pair], labels) for pair in means)):
            repeats[start:end] = 0
            continue
        extra[start + 1 : encoded] = (
            explained(features[:, start + 1 : encoded], labels) * image_width / _COLUMNS_PER_REPEAT
        )
    repeats += (extra * min(_MAX_SHARE * image_width / max(extra.sum(), 1), 1)).astype(int)
    return np.repeat(np.arange(len(repeats), dtype=np.int32), repeats)


def _is_noise(pair: FeatureTable, labels: Labels) -> bool:
    """Whether a band is noise: objects' means are related neither to their neighbours' means nor to their classes."""
    inside, around = (pair - pair.mean(axis=0, dtype=float)).T
    coherent = inside @ around > _COHERENT * np.linalg.norm(inside) * np.linalg.norm(around)
    chance = np.sqrt(2 * (len(np.unique(labels)) - 1)) / len(labels)  # the deviation of `explained` for noise
    return not coherent and explained(pair, labels)[0] < min(5 * chance, 0.5)


def explained(features: FeatureTable, labels: Labels) -> np.ndarray:
    """The share of each column's variance that the classes explain, corrected for chance."""
    groups = [features[labels == label].astype(float) for label in np.unique(labels)]
    within = sum(len(group) * group.var(axis=0) for group in groups) / max(len(labels) - len(groups), 1)
    total = features.var(axis=0, dtype=float) * len(labels) / max(len(labels) - 1, 1)
    return np.asarray(np.clip((total - within) / np.maximum(total, 1e-12), 0, 1))
