"""Choosing among outlines that overlap: the surest first."""

import numpy as np
import shapely

from ..core.arrays import Array, Geometries, Indexes

_MAX_TAKEN = 0.2  # the share of an instance that may lie in surer ones


def select(outlines: Geometries, confidence: Array, fixed: Geometries) -> Indexes:
    """The outlines that remain if each must mostly lie on ground that no surer one and no `fixed` one has taken."""
    every = np.concatenate([outlines, fixed])
    tree, areas = shapely.STRtree(every), shapely.area(every)
    kept = np.arange(len(every)) >= len(outlines)
    for index in np.argsort(-confidence, kind="stable"):
        near = tree.query(every[index])
        near = near[kept[near]]
        shared = shapely.area(shapely.intersection(every[index], every[near]))
        kept[index] = areas[index] > 0 and shared.sum() <= _MAX_TAKEN * areas[index]
    return np.flatnonzero(kept[: len(outlines)])


def lie_in(outlines: Geometries, areas: Geometries) -> Array:
    """Whether more than half of each outline lies in one of the `areas`."""
    rows, others = shapely.STRtree(areas).query(outlines)
    mostly = shapely.area(shapely.intersection(outlines[rows], areas[others])) > shapely.area(outlines[rows]) / 2
    return np.bincount(rows[mostly], minlength=len(outlines)) > 0
