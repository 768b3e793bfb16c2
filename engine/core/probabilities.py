"""From scores to class probabilities."""

import numpy as np

from .arrays import Array, Probabilities


def normalised(weights: Array) -> Probabilities:
    """(n, classes) weights, scaled so that each row sums to 1. No probability is exactly 0."""
    weights = np.maximum(np.nan_to_num(weights, posinf=1e30), 1e-30)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


def softmax(scores: Array) -> Probabilities:
    return normalised(np.exp(scores - scores.max(axis=1, keepdims=True)))
