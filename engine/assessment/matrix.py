"""The confusion matrix and its figures. Rows are the reference, columns the map; a last column is 'not mapped'."""

from typing import Any

import numpy as np

from ..core.arrays import Array


def confusion(reference: Array, mapped: Array, classes: int) -> Array:
    """Count pairs of class indexes. A negative reference is not scored; a negative map class is 'not mapped'."""
    scored = reference >= 0
    pairs = reference[scored].astype(np.int64) * (classes + 1) + mapped[scored] % (classes + 1)
    return np.bincount(pairs, minlength=classes * (classes + 1)).reshape(classes, classes + 1)


def ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole > 0 else None


def figures(matrix: Array, names: list[str]) -> dict[str, Any]:
    """Means are over the classes that the reference has. What cannot be known is None."""
    right, actual, mapped, total = np.diag(matrix), matrix.sum(axis=1), matrix.sum(axis=0)[:-1], matrix.sum()
    chance = (actual / total) @ (mapped / total)
    classes = [
        {
            "class": name,
            "reference": int(actual[index]),
            "mapped": int(mapped[index]),
            "users_accuracy": ratio(right[index], mapped[index]),
            "producers_accuracy": ratio(right[index], actual[index]),
            "f1": ratio(2 * right[index], actual[index] + mapped[index]) if actual[index] else None,
            "iou": ratio(right[index], actual[index] + mapped[index] - right[index]) if actual[index] else None,
        }
        for index, name in enumerate(names)
    ]
    present = actual > 0
    return {
        "oa": float(right.sum() / total),
        "kappa": ratio(right.sum() / total - chance, 1 - chance),
        "miou": float(np.mean(right[present] / (actual + mapped - right)[present])),
        "aa": float(np.mean(right[present] / actual[present])),
        "count": int(total),
        "unmapped": float(matrix[:, -1].sum() / total),
        "classes": classes,
        "matrix": matrix.tolist(),
    }
