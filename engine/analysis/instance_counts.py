"""The number and the sizes of a map's instances, in total and per zone."""

from dataclasses import dataclass

import numpy as np
import shapely

from ..class_maps.mapped_instances import MappedInstances
from ..core.arrays import Array, Indexes
from ..core.grid import Grid

_NUDGE = np.array([3e-6, 1e-6])  # pixels: a centre on the border between two zones is moved into one of them


@dataclass(frozen=True)
class InstanceCounts:
    """`counts` has a row for the map and for each zone, and a column for each class.

    `medians` adds a last axis: area, length, width and height. It is NaN where there is nothing to measure.
    """

    counts: Array
    medians: Array

    @classmethod
    def of(cls, instances: MappedInstances, zones: shapely.STRtree, grid: Grid, class_count: int) -> "InstanceCounts":
        """An instance counts in the zone of its centre. The zones are in the pixel coordinates of the `grid`."""
        points = shapely.transform(grid.to_pixels(shapely.points(instances.centres)), lambda xy: xy + _NUDGE)
        zone, member = shapely.STRtree(points).query(zones.geometries, "contains")
        member, row = np.append(np.arange(len(instances)), member), np.append(np.zeros(len(instances), int), zone + 1)
        cells, shape = row * class_count + instances.labels[member], (len(zones.geometries) + 1, class_count)
        sizes = instances.areas, instances.lengths, instances.widths, instances.heights
        medians = [_medians(values[member], cells, shape[0] * class_count).reshape(shape) for values in sizes]
        return cls(np.bincount(cells, minlength=shape[0] * class_count).reshape(shape), np.stack(medians, axis=2))


def _medians(values: Array, groups: Indexes, count: int) -> Array:
    values, groups = values[~np.isnan(values)], groups[~np.isnan(values)]
    sizes, ordered = np.bincount(groups, minlength=count), np.append(values[np.lexsort((values, groups))], np.nan)
    starts = np.cumsum(sizes) - sizes
    return np.where(sizes > 0, (ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2, np.nan)
