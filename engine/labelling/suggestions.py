"""Which object to ask about next, and which of the user's labels look wrong."""

import numpy as np

from ..arrays import Array
from ..training.validation import Validation
from .area import Area
from .session import Fit

_CANDIDATES = 600
_DOUBTED, _PREFERRED = 0.12, 0.55


def uncertainty(probabilities: Array) -> Array:
    """One minus the lead of the likeliest class over the next."""
    ranked = np.sort(probabilities, axis=1)
    return np.asarray(1 - ranked[:, -1] + ranked[:, -2])


def best_question(fit: Fit, area: Area, skipped: Array) -> int | None:
    """The large object that resembles the most uncertain ground which no labelled or `skipped` object resembles more.

    None once there is nothing left to ask.
    """
    asked = np.union1d(np.flatnonzero(fit.clicked >= 0), skipped)
    # Doubt that involves a rare class counts for more, or such classes would never be asked about.
    rarer = fit.shares.shares[np.argsort(fit.probabilities, axis=1)[:, -2:]].min(axis=1)
    worth = uncertainty(fit.probabilities) ** 3 * area.sizes * (rarer + 0.002) ** -0.3
    worth[asked] = 0
    candidates = np.argsort(-worth)[:_CANDIDATES]
    candidates = candidates[worth[candidates] > 0]
    if not len(candidates):
        return None
    own, known = area.features[candidates].astype(np.float32), area.features[asked].astype(np.float32)
    centre, spread = own.mean(axis=0), own.std(axis=0) + 1e-3
    own, known = (own - centre) / spread, (known - centre) / spread
    gains = np.maximum(_likeness(own, own) - _likeness(own, known).max(axis=1, initial=0), 0)
    return int(candidates[np.argmax(gains @ worth[candidates] * np.sqrt(area.sizes[candidates]))])


def _likeness(rows: Array, columns: Array) -> Array:
    squares = np.square(rows).sum(axis=1)[:, None] + np.square(columns).sum(axis=1) - 2 * rows @ columns.T
    return np.asarray(np.exp(-2 * np.maximum(squares, 0) / rows.shape[1]))


def doubtful(validation: Validation) -> list[tuple[int, int]]:
    """The rows that a model trained without them clearly puts in another class, with that class; worst first."""
    own = validation.probabilities[np.arange(len(validation.rows)), validation.labels]
    suspects = np.flatnonzero((own < _DOUBTED) & (validation.probabilities.max(axis=1, initial=0) > _PREFERRED))
    return [
        (int(validation.rows[at]), int(validation.probabilities[at].argmax()))
        for at in suspects[np.argsort(own[suspects])]
    ]
