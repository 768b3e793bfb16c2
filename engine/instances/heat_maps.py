"""Two maps that a few examples teach: where the class is, and where the middles of its instances are.

Both are ridge regressions on the features of single places.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from ..core.arrays import Array, FeatureTable, Points, Rows
from .shapes import moments

MAP_PIXELS = 8  # the side of one value of a map
# The first examples are usual ones. Later ones are mostly those that were missed, so they count less.
FIRST_EXAMPLES, _LATER_WEIGHT = 10, 0.4
_INSIDE, _AROUND = 0.85, 1.25  # in radii of an example
_CENTRE_VARIANCE = 0.2  # of the bell that marks an example's middle, in squared radii
_CLASS_PENALTY, _CENTRE_PENALTY = 0.1, 0.033
_OTHERS_WEIGHT = _ANYWHERE_WEIGHT = 0.3
_ANYWHERE_CENTRE = 0.1  # what the centre map is taken to be at a random place

_Group = tuple[FeatureTable, Array | float, Array | float]  # features, targets and weights


@dataclass(frozen=True)
class Described(Rows):
    """The features of places in and around a sample, and their distances from its middle, in radii."""

    features: FeatureTable
    radii: Array


def places_around(outline: shapely.Polygon) -> tuple[Points, Array]:
    """Places in and just around an outline, and their distances from its middle, in radii of its ellipse."""
    middle, covariance = moments(outline)
    steps = np.linspace(-_AROUND, _AROUND, 11)
    offsets = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)
    offsets = offsets[np.hypot(*offsets.T) <= _AROUND]
    # An ellipse's radius is two standard deviations. Outlines are a little looser than their things.
    return middle + 1.85 * offsets @ np.linalg.cholesky(covariance).T, np.hypot(*offsets.T)


def fit(
    examples: Sequence[Described], removed: Sequence[Described], others: FeatureTable, anywhere: FeatureTable
) -> Array:
    """The (features + 1, 2) weights of the class map and of the centre map. The last row is the constant.

    `others` are places of other classes, and `anywhere` are random places.
    """
    mean, scale = anywhere.mean(axis=0), (anywhere.std(axis=0) + 1e-3) * np.sqrt(anywhere.shape[1])
    near = Described.joined(examples)
    bell = np.exp(-(near.radii**2) / (2 * _CENTRE_VARIANCE))
    shares = np.where(np.arange(len(examples)) < FIRST_EXAMPLES, 1, _LATER_WEIGHT)
    shares = np.repeat(shares / shares.mean(), [len(example) for example in examples])
    inside = near.radii < _INSIDE
    for_class: list[_Group] = [(near.features[inside], 1.0, shares[inside]), (others, 0.0, 1.0)]
    for_centre: list[_Group] = [
        (near.features, bell, shares * (1 + 2 * bell)),
        (others, 0.0, _OTHERS_WEIGHT),
        (anywhere, _ANYWHERE_CENTRE, _ANYWHERE_WEIGHT),
    ]
    if removed:
        false = Described.joined(removed)
        share = min(len(removed) / len(examples), 1)
        # A removed outline may be a part of a true instance, so it counts less than a sample of another class.
        for_class.append((false.features[false.radii < 0.6], 0.0, 0.5 * share))
        for_centre.append((false.features[false.radii < 0.6], 0.0, 0.15 * share))
    weights = np.column_stack(
        [_ridge(for_class, mean, scale, _CLASS_PENALTY), _ridge(for_centre, mean, scale, _CENTRE_PENALTY)]
    )
    return weights.astype(np.float32)


def _ridge(groups: Sequence[_Group], mean: Array, scale: Array, penalty: float) -> Array:
    """A group's weight does not depend on its number of rows."""
    groups = [group for group in groups if len(group[0])]
    features = (np.vstack([rows for rows, _, _ in groups]) - mean) / scale
    targets = np.concatenate([np.broadcast_to(target, len(rows)) for rows, target, _ in groups])
    shares = np.concatenate([np.broadcast_to(weight, len(rows)) / len(rows) for rows, _, weight in groups])
    shares /= shares.sum()
    middle, level = shares @ features, shares @ targets
    centred = ((features - middle) * np.sqrt(shares)[:, None]).astype(np.float32)
    gram = centred.T @ centred + penalty * np.eye(len(mean))
    slopes = np.linalg.solve(gram, centred.T @ ((targets - level) * np.sqrt(shares)))
    return np.append(slopes / scale, level - middle @ slopes - mean @ (slopes / scale))
