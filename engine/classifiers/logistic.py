"""Logistic regression on SciPy's optimiser. scikit-learn's adds 1 s of imports to every run."""

import numpy as np

from ..core.arrays import Array, FeatureTable, Labels

_FLAT_ENOUGH = 1e-3  # the largest slope of the loss, along any weight, at which the search ends


def fit_logistic(features: FeatureTable, labels: Labels, inverse_penalty: float) -> tuple[Array, Array]:
    """Weights and offsets, one column per class present, each class weighing the same.

    `inverse_penalty` is the inverse strength of the L2 penalty, scikit-learn's C.
    """
    from scipy.optimize import minimize  # slow to import, and needed only for training

    _, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
    features, targets = features.astype(np.float32), np.eye(len(counts), dtype=np.float32)[labels]
    importance = (1 / (len(counts) * counts[labels, None])).astype(np.float32)
    penalty = 1 / (inverse_penalty * len(labels))
    # The best weights are a mixture of the rows. With few rows it is much quicker to search only among those.
    basis = _row_basis(features) if 2 * len(features) < features.shape[1] else None
    features = features if basis is None else features @ basis
    gradient = np.zeros((features.shape[1] + 1, len(counts)))

    def per_column(both: Array) -> Array:
        return both if basis is None else np.vstack([basis @ both[:-1].astype(np.float32), both[-1]])

    def stop_if_flat(_: Array) -> None:
        if np.abs(per_column(gradient)).max() <= _FLAT_ENOUGH:
            raise StopIteration

    def loss(flat: Array) -> tuple[float, Array]:
        nonlocal gradient
        both = flat.reshape(-1, len(counts)).astype(np.float32)
        scores = features @ both[:-1] + both[-1]
        scores -= scores.max(axis=1, keepdims=True)
        scores -= np.log(np.exp(scores).sum(axis=1, keepdims=True))
        errors = importance * (np.exp(scores) - targets)
        gradient = np.vstack([features.T @ errors + penalty * both[:-1], errors.sum(axis=0)], dtype=float)
        return float(penalty / 2 * np.square(both[:-1]).sum() - (importance * targets * scores).sum()), gradient.ravel()

    start, options = np.zeros(gradient.size), {"maxiter": 200, "gtol": _FLAT_ENOUGH if basis is None else 0}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", callback=stop_if_flat, options=options)
    both = per_column(found.x.reshape(-1, len(counts)))
    return both[:-1], both[-1]


def _row_basis(features: FeatureTable) -> Array:
    """Orthonormal columns that span the rows. Where a row is a mixture of others, one column is nearly zero."""
    from scipy.linalg import solve_triangular

    rows = features.astype(float)
    products = rows @ rows.T
    products += 1e-9 * (products.diagonal().max() + 1) * np.eye(len(rows))
    inverse = solve_triangular(np.linalg.cholesky(products), np.eye(len(rows)), lower=True)
    return np.asarray(rows.T @ inverse.T, np.float32)


def standardising(features: FeatureTable) -> tuple[Array, Array]:
    """The centre and spread of each column."""
    spread = features.std(axis=0, dtype=np.float64)
    return features.mean(axis=0, dtype=np.float64), np.where(spread > 1e-6, spread, 1)
