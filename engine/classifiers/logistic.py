"""Logistic regression on SciPy's optimiser. scikit-learn's adds 1 s of imports to every run."""

import numpy as np

from ..core.arrays import Array, FeatureTable, Labels


def fit_logistic(features: FeatureTable, labels: Labels, inverse_penalty: float) -> tuple[Array, Array]:
    """Weights and offsets, one column per class present, each class weighing the same.

    `inverse_penalty` is the inverse strength of the L2 penalty, scikit-learn's C.
    """
    from scipy.optimize import minimize  # slow to import, and needed only for training

    _, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
    features, targets = features.astype(np.float32), np.eye(len(counts), dtype=np.float32)[labels]
    importance = (1 / (len(counts) * counts[labels, None])).astype(np.float32)
    penalty = 1 / (inverse_penalty * len(labels))

    def loss(flat: Array) -> tuple[float, Array]:
        both = flat.reshape(-1, len(counts)).astype(np.float32)
        scores = features @ both[:-1] + both[-1]
        scores -= scores.max(axis=1, keepdims=True)
        scores -= np.log(np.exp(scores).sum(axis=1, keepdims=True))
        errors = importance * (np.exp(scores) - targets)
        gradient = np.vstack([features.T @ errors + penalty * both[:-1], errors.sum(axis=0)], dtype=float)
        return float(penalty / 2 * np.square(both[:-1]).sum() - (importance * targets * scores).sum()), gradient.ravel()

    start = np.zeros((features.shape[1] + 1) * len(counts))
    found = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 200, "gtol": 1e-3})
    both = found.x.reshape(-1, len(counts))
    return both[:-1], both[-1]


def standardising(features: FeatureTable) -> tuple[Array, Array]:
    """The centre and spread of each column."""
    spread = features.std(axis=0, dtype=np.float64)
    return features.mean(axis=0, dtype=np.float64), np.where(spread > 1e-6, spread, 1)
