"""Which object to ask about next, and which of the user's labels look wrong."""

import numpy as np

from ..arrays import Array
from ..training.validation import Validation
from .area import Area
from .session import Fit

_CANDIDATES = 1500
_DOUBTED, _PREFERRED = 0.12, 0.55


def uncertainty(probabilities: Array) -> Array:
    """One minus the lead of the likeliest class over the next."""
    ranked = np.sort(probabilities, axis=1)
    return np.asarray(1 - ranked[:, -1] + ranked[:, -2])


def best_question(fit: Fit, area: Area, skipped: Array) -> int | None:
    """The object that is uncertain, large, and unlike those already labelled or `skipped`. None once there is none."""
    asked, features = np.union1d(np.flatnonzero(fit.clicked >= 0), skipped), area.features
    worth = uncertainty(fit.probabilities) ** 2 * np.sqrt(area.sizes)
    worth[asked] = 0
    candidates = np.argsort(-worth)[:_CANDIDATES]
    candidates = candidates[worth[candidates] > 0]
    if not len(candidates):
        return None
    own, known = features[candidates].astype(np.float32), features[asked].astype(np.float32)
    centre, spread = own.mean(axis=0), own.std(axis=0) + 1e-3
    own, known = (own - centre) / spread, (known - centre) / spread
    distances = np.square(own).sum(axis=1)[:, None] + np.square(known).sum(axis=1) - 2 * own @ known.T
    novelty = np.sqrt(np.maximum(distances.min(axis=1, initial=2.0 * own.shape[1]), 0))
    return int(candidates[np.argmax(worth[candidates] * novelty)])


def doubtful(validation: Validation) -> list[tuple[int, int]]:
    """The rows that a model trained without them clearly puts in another class, with that class; worst first."""
    own = validation.probabilities[np.arange(len(validation.rows)), validation.labels]
    suspects = np.flatnonzero((own < _DOUBTED) & (validation.probabilities.max(axis=1, initial=0) > _PREFERRED))
    return [
        (int(validation.rows[at]), int(validation.probabilities[at].argmax()))
        for at in suspects[np.argsort(own[suspects])]
    ]
