"""Whether a group of columns misleads, as DINOv2's do where the things to map are smaller than its tokens."""

import numpy as np

from ..core.arrays import Array, FeatureTable, Labels
from .logistic import standardising

_RIDGE = 0.3
_MAX_ROWS = 400
_WORSE_BY, _STANDARD_ERRORS = 1.2, 1.5
_KEPT_CONTRAST = 0.5


def is_clearly_worse(candidate: FeatureTable, reference: FeatureTable, labels: Labels) -> bool:
    """Whether the samples' classes are predicted much worse from `candidate` than from `reference`, beyond chance."""
    rows = np.arange(len(labels))
    if len(rows) > _MAX_ROWS:
        rows = np.random.default_rng(0).choice(rows, _MAX_ROWS, replace=False)
    errors, reference_errors = (_held_out_errors(table[rows], labels[rows]) for table in (candidate, reference))
    gaps = errors - reference_errors
    is_large = errors.mean() > _WORSE_BY * reference_errors.mean()
    return bool(is_large and gaps.mean() > _STANDARD_ERRORS * gaps.std() / np.sqrt(len(gaps)))


def stand_alone(colours: FeatureTable, around: FeatureTable, labels: Labels) -> bool:
    """Whether the sampled objects are whole things, and not parts of larger ones.

    They are if the colours `around` them keep less than half of the contrast between the classes' `colours`.
    """
    members = labels == np.unique(labels)[:, None]
    class_means = members / members.sum(axis=1, keepdims=True)
    contrasts = class_means - class_means.mean(axis=0)
    inside, outside = (contrasts @ table / standardising(colours)[1] for table in (colours, around))
    return bool((inside * outside).sum() < _KEPT_CONTRAST * np.square(inside).sum())


def _held_out_errors(features: FeatureTable, labels: Labels) -> Array:
    """Each sample's squared error under a ridge regression on all other samples. One matrix inverse gives them all."""
    centre, spread = standardising(features)
    scaled = ((features - centre) / spread).astype(np.float32)
    inverse = np.linalg.inv(scaled @ scaled.T / scaled.shape[1] + 1 + _RIDGE * np.eye(len(labels)))
    residuals = inverse @ (labels[:, None] == np.unique(labels)) / inverse.diagonal()[:, None]
    return np.asarray(np.square(residuals).sum(axis=1))
