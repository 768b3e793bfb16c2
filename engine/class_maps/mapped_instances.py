"""The instances of a counted map, read back from its file."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import shapely
from affine import Affine

from ..cartography.instances import centres, lengths_and_widths
from ..core.arrays import Array, Geometries, Indexes, Labels, Points, Rows
from ..core.grid import apply_affine, east_west_scale
from .polygon_map import PolygonMap


@dataclass(frozen=True)
class MappedInstances(Rows):
    """Instances without their outlines. `rows` are their places in the map's sorted feature ids, in rising order.

    Centres are in the map's CRS. Sizes are in metres, or in map units without a CRS. An unknown height is NaN.
    """

    rows: Indexes
    labels: Labels
    centres: Points
    areas: Array
    lengths: Array
    widths: Array
    heights: Array

    @classmethod
    def of(cls, layer: PolygonMap) -> "MappedInstances":
        """Sizes are measured anew, because the user may have edited the polygons."""
        true_to_shape, parts = Affine.scale(east_west_scale(layer.crs, layer.bounds[1]), 1), []
        for rows, polygons, attributes in outlines_of(layer, layer.counted):
            shapes, areas = apply_affine(true_to_shape, polygons), layer.feature_areas[rows]
            lengths, widths = np.array(lengths_and_widths(shapes)) * np.sqrt(areas / shapely.area(shapes))
            places, heights = shapely.get_coordinates(centres(polygons)), numbers(attributes, "height_max")
            parts.append(cls(rows, layer.labels[rows], places, areas, lengths, widths, heights))
        whole = cls.joined(parts)
        return whole[np.argsort(whole.rows)]


def outlines_of(layer: PolygonMap, labels: Sequence[int]) -> Iterator[tuple[Indexes, Geometries, pa.RecordBatch]]:
    """The polygons of some classes, in batches: their rows in the sorted feature ids, outlines and attributes."""
    for ids, polygons, attributes in layer.polygons.batches():
        rows = np.searchsorted(layer.ids, ids)
        wanted = np.isin(layer.labels[rows], labels) & ~shapely.is_missing(polygons)
        yield rows[wanted], polygons[wanted], attributes.filter(pa.array(wanted))


def numbers(attributes: pa.RecordBatch, field: str) -> Array:
    """The values of a field of decimal numbers; NaN where there are none."""
    if field not in attributes.schema.names or not pa.types.is_floating(attributes.schema.field(field).type):
        return np.full(len(attributes), np.nan)
    return np.asarray(attributes.column(field).to_numpy(zero_copy_only=False), float)
