"""Which object to ask about next, and which of the user's labels look wrong."""

import numpy as np

from ..classifiers.extra_trees import grow
from ..core.arrays import Array, FeatureTable, ObjectIds, Probabilities
from ..training.validation import Validation
from .area import Area
from .live_model import LiveModel

_CANDIDATES, _REMEMBERED = 1200, 1500
_NOISE = 0.3
_SKIP_TREES = 40
_DOUBTED, _PREFERRED = 0.12, 0.55


def uncertainty(probabilities: Probabilities) -> Array:
    """One minus the lead of the likeliest class over the next."""
    ranked = np.sort(probabilities, axis=1)
    return np.asarray(1 - ranked[:, -1] + ranked[:, -2])


def best_question(fit: LiveModel, area: Area, skipped: ObjectIds) -> int | None:
    """The object to suggest next, or None if none is left.

    It is a large, uncertain object whose label would say most about other uncertain objects. That is measured as the
    variance that the label removes from a Gaussian process over the objects' features.
    """
    labelled = np.flatnonzero(fit.clicked[1:] >= 0) + 1
    skipped = np.setdiff1d(skipped, [0, *labelled])
    asked, doubt = np.concatenate([labelled, skipped]), uncertainty(fit.probabilities).astype(float)
    # Doubt that involves a rare class counts for more, or such classes would never be asked about.
    rarer = fit.priors.shares[np.argsort(fit.probabilities, axis=1)[:, -2:]].min(axis=1)
    worth = doubt**3 * area.sizes * (rarer + 0.002) ** -0.4
    worth[asked] = 0
    if not worth.any():
        return None
    # Candidates are drawn in proportion to their worth, and weighted to represent the objects that were not drawn.
    chance = np.minimum(worth / worth.sum() * _CANDIDATES, 1)
    candidates = np.flatnonzero(np.random.default_rng(len(asked)).random(len(chance)) < chance)
    features, known = (area.features[rows].astype(np.float32) for rows in (candidates, asked))
    covariance = _open_covariance(features, known[-_REMEMBERED:])
    told = np.square(covariance) @ (worth[candidates] / chance[candidates]) / (covariance.diagonal() + _NOISE)
    merit = told * area.sizes[candidates] ** 0.35 * doubt[candidates] ** 2
    if len(skipped) and len(labelled):  # what resembles the skipped objects would be skipped too
        answered = np.arange(len(asked)) < len(labelled)
        merit *= grow(known, answered.astype(int), 2, _SKIP_TREES, 0).predict(features)[:, 1] + 0.02
    return int(candidates[merit.argmax()])


def _open_covariance(features: FeatureTable, known: FeatureTable) -> Array:
    """The covariance between the rows of `features`, after the `known` rows have been observed."""
    centre, spread = features.mean(axis=0), features.std(axis=0) + 1e-3
    features, known = (features - centre) / spread, (known - centre) / spread
    between = _likeness(features, known)
    noisy = _likeness(known, known) + _NOISE * np.eye(len(known), dtype=np.float32)
    return np.asarray(_likeness(features, features) - between @ np.linalg.solve(noisy, between.T))


def _likeness(rows: FeatureTable, columns: FeatureTable) -> Array:
    squares = np.square(rows).sum(axis=1)[:, None] + np.square(columns).sum(axis=1) - 2 * rows @ columns.T
    return np.asarray(np.exp(-np.maximum(squares, 0) / rows.shape[1]))


def doubtful(validation: Validation) -> list[tuple[int, int]]:
    """The rows that a model trained without them clearly puts in another class, with that class; worst first."""
    of_label = validation.probabilities[np.arange(len(validation.rows)), validation.labels]
    suspects = np.flatnonzero((of_label < _DOUBTED) & (validation.probabilities.max(axis=1, initial=0) > _PREFERRED))
    worst = validation[suspects[np.argsort(of_label[suspects])]]
    return list(zip(worst.rows.tolist(), worst.probabilities.argmax(axis=1).tolist(), strict=True))
