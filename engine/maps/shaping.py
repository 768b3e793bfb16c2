"""Classified polygons, and dissolving and simplifying them without opening gaps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from ..arrays import Array


@dataclass(frozen=True)
class Verdicts:
    """For each polygon: its class, its class probabilities, whether the user labelled it, and its size in pixels."""

    labels: Array
    probabilities: Array
    clicked: Array
    sizes: Array

    @classmethod
    def of(cls, probabilities: Array, clicked_labels: Array, sizes: Array) -> "Verdicts":
        """The user's own label, where `clicked_labels` is not negative, wins."""
        clicked = clicked_labels >= 0
        return cls(np.where(clicked, clicked_labels, probabilities.argmax(axis=1)), probabilities, clicked, sizes)

    @classmethod
    def joined(cls, parts: Sequence["Verdicts"]) -> "Verdicts":
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))

    def __getitem__(self, rows: Array | slice) -> "Verdicts":
        return Verdicts(*(values[rows] for values in vars(self).values()))

    def certain(self) -> Array:
        """The probabilities, with 1 for the class of each clicked polygon."""
        return np.where(
            self.clicked[:, None],
            np.eye(self.probabilities.shape[1], dtype=np.float32)[self.labels],
            self.probabilities,
        )

    def merged(self, groups: Array, count: int) -> "Verdicts":
        """One verdict for each group of polygons of one class; a group is clicked if all of it is."""
        sizes, labels = np.bincount(groups, self.sizes, count), np.zeros(count, int)
        sums = np.column_stack([np.bincount(groups, column * self.sizes, count) for column in self.certain().T])
        labels[groups] = self.labels
        return Verdicts(
            labels, sums / np.maximum(sizes, 1e-9)[:, None], np.bincount(groups, ~self.clicked, count) == 0, sizes
        )


def dissolved(polygons: Array, verdicts: Verdicts, *, coverage: bool) -> tuple[Array, Verdicts]:
    """Join neighbours of one class. A `coverage` shares its vertices, which makes that much faster."""
    union = shapely.coverage_union_all if coverage else shapely.union_all
    merged: list[shapely.Geometry] = []
    groups = np.zeros(len(polygons), int)
    for label in np.unique(verdicts.labels):
        members = np.flatnonzero(verdicts.labels == label)
        parts = shapely.get_parts(union(polygons[members]))
        part, member = shapely.STRtree(shapely.point_on_surface(polygons[members])).query(parts, "intersects")
        groups[members[member]] = len(merged) + part
        merged += list(parts)
    result = np.array(merged, object)
    return result, replace(verdicts.merged(groups, len(merged)), sizes=shapely.area(result))


def simplified(polygons: Array, tolerance: float) -> Array:
    """Simplify the borders between polygons. Their outer boundary stays, so they still fit what lies beyond."""
    if not tolerance or not len(polygons):
        return polygons
    return np.asarray(shapely.coverage_simplify(polygons, tolerance, simplify_boundary=False))
