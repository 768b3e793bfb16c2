"""Matching found instances with true ones, one to one. The true ones are outlines, upright boxes or points."""

import numpy as np
import scipy
import shapely

from ..core.arrays import Array, Geometries, Indexes

MIN_OVERLAPS = {"outlines": 0.5, "boxes": 0.4}


def kind_of(truth: Geometries) -> str:
    """'points' if any is not a polygon; 'boxes' if all are upright rectangles; else 'outlines'."""
    if (shapely.get_dimensions(truth) < 2).any():
        return "points"
    return "boxes" if (shapely.area(truth) > 0.9999 * shapely.area(shapely.envelope(truth))).all() else "outlines"


def found_pairs(truth: Geometries, finds: Geometries, kind: str) -> tuple[Indexes, Indexes]:
    """The rows of the pairs in which the find's centroid lies in the true instance, or the true point in the find."""
    if kind == "points":
        points = shapely.point_on_surface(truth)
        find, true = shapely.STRtree(points).query(finds, "intersects")
        distances = shapely.distance(points[true], shapely.centroid(finds[find]))
        return _best_pairs(true, find, 1 + 1 / (1 + distances / np.sqrt(shapely.area(finds[find]))))
    true, find = shapely.STRtree(shapely.centroid(finds)).query(truth, "contains")
    return _best_pairs(true, find, 1 + _overlaps(truth[true], finds[find]))


def outlined_pairs(truth: Geometries, finds: Geometries, kind: str) -> tuple[Indexes, Indexes]:
    """The rows of the pairs that share enough of their union. Boxes are compared with the finds' boxes."""
    finds = shapely.envelope(finds) if kind == "boxes" else finds
    true, find = shapely.STRtree(finds).query(truth)
    overlaps = _overlaps(truth[true], finds[find])
    enough = overlaps >= MIN_OVERLAPS[kind]
    return _best_pairs(true[enough], find[enough], overlaps[enough])


def _overlaps(one: Geometries, other: Geometries) -> Array:
    shared = shapely.area(shapely.intersection(one, other))
    return np.asarray(shared / (shapely.area(one) + shapely.area(other) - shared))


def _best_pairs(true: Indexes, find: Indexes, quality: Array) -> tuple[Indexes, Indexes]:
    """Of the possible pairs, those with the greatest total quality in which nothing is used twice."""
    if not len(true):
        return true, find
    # Each true instance also gets a partner of no quality, so that a full matching exists. Weights must not be 0.
    count, finds = true.max() + 1, find.max() + 1
    places = np.append(true, np.arange(count)), np.append(find, finds + np.arange(count))
    weights = scipy.sparse.csr_array((np.append(quality, np.zeros(count)) + 1, np.array(places, np.int32)))
    rows, columns = scipy.sparse.csgraph.min_weight_full_bipartite_matching(weights, maximize=True)
    return rows[columns < finds], columns[columns < finds]
