"""Burning geometries into pixels."""

import itertools
from collections.abc import Iterator

import numpy as np
import shapely
from affine import Affine
from rasterio.features import rasterize

from .arrays import Geometries, Indexes, SegmentImage
from .grid import Box, middles

_GROUP_SIDE = 1024


def burn(geometries: Geometries, box: Box, *, all_touched: bool = False, in_order: bool = False) -> SegmentImage:
    """Rasterise geometries that are in pixel coordinates, numbering them from 1.

    Where they overlap, the smaller wins, or with `in_order` the later.
    """
    segments = np.zeros(box.shape, np.int32)
    if len(geometries):
        order = np.arange(len(geometries)) if in_order else np.argsort(-shapely.area(geometries), kind="stable")
        shapes = zip(_mappings(geometries[order]), (order + 1).tolist(), strict=True)
        rasterize(shapes, out=segments, transform=Affine.translation(box.left, box.top), all_touched=all_touched)
    return segments


def burn_apart(polygons: Geometries, within: Box) -> Iterator[tuple[Indexes, Box, SegmentImage]]:
    """Burn groups of nearby polygons, each polygon whole. One that overlaps another gets a group of its own.

    Yields the group's indexes, its box, and an image that counts its members from 1.
    """
    tree = shapely.STRtree(polygons)
    groups = np.nan_to_num(middles(polygons)) // _GROUP_SIDE @ np.array([1, 1j])
    for relation in ("overlaps", "contains"):
        pairs = tree.query(polygons, relation)
        alone = np.unique(pairs[:, pairs[0] != pairs[1]])
        groups[alone] = 0.5 + alone
    present = np.sort(tree.query(within.polygon))
    order = present[np.argsort(groups[present], kind="stable")]
    for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(order) else ():
        if not (box := Box.around(shapely.total_bounds(polygons[members])).clipped(within)).empty:
            yield members, box, burn(polygons[members], box)


def _mappings(geometries: Geometries) -> list[object]:
    """What rasterio wants. For plain polygons this is several times as fast as shapely's own conversion."""
    if (shapely.get_type_id(geometries) != shapely.GeometryType.POLYGON).any():
        return list(geometries)
    _, coordinates, (ring_ends, polygon_ends) = shapely.to_ragged_array(geometries)
    points = coordinates.tolist()
    rings = [points[start:end] for start, end in itertools.pairwise(ring_ends)]
    return [{"type": "Polygon", "coordinates": rings[start:end]} for start, end in itertools.pairwise(polygon_ends)]
