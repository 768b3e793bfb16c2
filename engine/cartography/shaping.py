"""Dissolving and simplifying classified polygons without opening gaps."""

from dataclasses import replace

import numpy as np
import shapely

from ..core.arrays import Geometries
from ..core.classification import Classification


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
