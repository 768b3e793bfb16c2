"""Classified polygons, and dissolving and simplifying them without opening gaps."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from ..core.arrays import Geometries, Indexes, Labels, Mask, Probabilities, Rows, Sizes


@dataclass(frozen=True)
class Classification(Rows):
    """For each polygon: its class, its class probabilities, whether the user labelled it, and its size in pixels."""

    labels: Labels
    probabilities: Probabilities
    clicked: Mask
    sizes: Sizes

    @classmethod
    def of(cls, probabilities: Probabilities, clicked_labels: Labels, sizes: Sizes) -> "Classification":
        """The user's own label, where `clicked_labels` is not negative, wins."""
        clicked = clicked_labels >= 0
        return cls(np.where(clicked, clicked_labels, probabilities.argmax(axis=1)), probabilities, clicked, sizes)

    def certain(self) -> Probabilities:
        """The probabilities, with 1 for the class of each clicked polygon."""
        sure = np.eye(self.probabilities.shape[1], dtype=np.float32)[self.labels]
        return np.where(self.clicked[:, None], sure, self.probabilities)

    def merged(self, groups: Indexes, count: int) -> "Classification":
        """One row for each group of polygons of one class; a group is clicked if all of it is."""
        sizes, labels = np.bincount(groups, self.sizes, count), np.zeros(count, int)
        sums = np.column_stack([np.bincount(groups, column * self.sizes, count) for column in self.certain().T])
        labels[groups] = self.labels
        clicked = np.bincount(groups, ~self.clicked, count) == 0
        return Classification(labels, sums / np.maximum(sizes, 1e-9)[:, None], clicked, sizes)


def dissolved(
    polygons: Geometries, classification: Classification, *, coverage: bool
) -> tuple[Geometries, Classification]:
    """Join neighbours of one class. A `coverage` shares its vertices, which makes that much faster."""
    union = shapely.coverage_union_all if coverage else shapely.union_all
    merged: list[shapely.Geometry] = []
    groups = np.zeros(len(polygons), int)
    for label in np.unique(classification.labels):
        members = np.flatnonzero(classification.labels == label)
        parts = shapely.get_parts(union(polygons[members]))
        part, member = shapely.STRtree(shapely.point_on_surface(polygons[members])).query(parts, "intersects")
        groups[members[member]] = len(merged) + part
        merged += list(parts)
    result = np.array(merged, object)
    return result, replace(classification.merged(groups, len(merged)), sizes=shapely.area(result))


def simplified(polygons: Geometries, tolerance: float) -> Geometries:
    """Simplify the borders between polygons. Their outer boundary stays, so they still fit what lies beyond."""
    if not tolerance or not len(polygons):
        return polygons
    return np.asarray(shapely.coverage_simplify(polygons, tolerance, simplify_boundary=False))
