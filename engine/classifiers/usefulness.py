"""Whether a group of columns misleads, as DINOv2's do where the things to map are smaller than its tokens."""

import numpy as np

from ..core.arrays import Array, FeatureTable, Labels
from .logistic import standardising

_RIDGE = 0.3
_MAX_ROWS = 400
_WORSE_BY, _STANDARD_ERRORS = 1.2, 1.5


def is_clearly_worse(candidate: FeatureTable, reference: FeatureTable, labels: Labels) -> bool:
    """Whether the samples' classes are predicted much worse from `candidate` than from `reference`, beyond chance."""
    rows = np.arange(len(labels))
    if len(rows) > _MAX_ROWS:
        rows = np.random.default_rng(0).choice(rows, _MAX_ROWS, replace=False)
    errors, reference_errors = (_held_out_errors(table[rows], labels[rows]) for table in (candidate, reference))
    gaps = errors - reference_errors
    is_large = errors.mean() > _WORSE_BY * reference_errors.mean()
    return bool(is_large and gaps.mean() > _STANDARD_ERRORS * gaps.std() / np.sqrt(len(gaps)))


def _held_out_errors(features: FeatureTable, labels: Labels) -> Array:
    """Each sample's squared error under a ridge regression on all other samples. One matrix inverse gives them all."""
    centre, spread = standardising(features)
    scaled = ((features - centre) / spread).astype(np.float32)
    inverse = np.linalg.inv(scaled @ scaled.T / scaled.shape[1] + 1 + _RIDGE * np.eye(len(labels)))
    residuals = inverse @ (labels[:, None] == np.unique(labels)) / inverse.diagonal()[:, None]
    return np.asarray(np.square(residuals).sum(axis=1))
