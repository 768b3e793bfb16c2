"""The area and the number of patches of each class of a map, in total and per zone."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from ...common.classes import LandClass, class_name, legend_order
from ...common.errors import SampleError
from ..class_maps.class_map import ClassMap
from ..class_maps.existing_map import map_source
from ..class_maps.mapped_instances import MappedInstances
from ..class_maps.polygon_map import PolygonMap
from ..core import feedback
from ..core.arrays import Array, Geometries, Indexes, Labels, Mask
from ..core.grid import Grid, ground_areas, middles
from ..io.layers import read_layer
from ..io.polygons import only_polygons
from ..pipeline.finishing.class_choices import Grouping
from ..pipeline.finishing.finish import FinishSettings, finish
from ..pipeline.finishing.map_source import MapSource
from ..pipeline.tiling.cache import temporary_cache
from .instance_counts import InstanceCounts

INSTANCE_FIGURES = ("count", "per_hectare", "median_m2", "median_length_m", "median_width_m", "median_height_m")
_ZONE_FIELDS = ("name", "zone", "id")
_MAX_VERTICES = 2000  # a larger patch is divided before it meets the zones
_GRAZING = 0.01  # pixels: a patch with less in a zone only touches it


@dataclass(frozen=True)
class Zones:
    """One geometry for each name, in the pixel coordinates of the map."""

    names: list[str]
    geometries: Geometries

    @classmethod
    def read(cls, source: str, field: str | None, grid: Grid) -> "Zones":
        """Polygons with one value in the `field` are one zone."""
        layer = read_layer(source)
        polygons = grid.to_pixels(only_polygons(layer.geometries), layer.crs)
        if shapely.is_missing(polygons).all():
            raise SampleError(
                f"{layer.name} holds no polygons near the map. Choose a polygon layer, and check its CRS."
            )
        field = field or next((name for name in _ZONE_FIELDS if layer.has(name)), None)
        values = layer.values(field) if field else range(1, len(polygons) + 1)
        members: dict[str, list[shapely.Geometry]] = {}
        for value, polygon in zip(values, shapely.make_valid(polygons, method="structure"), strict=True):
            if polygon is not None:
                name = value.strip() if isinstance(value, str) else class_name(value)  # parcel 007 is not parcel 7
                members.setdefault(name or "(no name)", []).append(polygon)
        return cls(list(members), np.array([shapely.union_all(parts) for parts in members.values()], object))


@dataclass(frozen=True)
class Summary:
    """The area and the number of patches of each class.

    Row 0 of the arrays is the whole map, and row i + 1 is zone i; columns are classes.

    `areas` are in square metres if the map is `georeferenced`, and else in square map units. For a class that is
    `counted`, `patches` has the instances, and `medians` their area, length, width and height along a last axis.
    """

    class_map: ClassMap
    classes: list[LandClass]
    zones: list[str]
    areas: Array
    patches: Array
    georeferenced: bool
    counted: Mask
    medians: Array

    @cached_property
    def smallest_total(self) -> float:
        """The mapped area of the smallest zone that has any, or else of the map."""
        totals = self.areas.sum(axis=1)
        return float(totals[totals > 0].min(initial=totals[0]))

    @property
    def shares(self) -> Array:
        """Each class's share of the mapped area, for each row."""
        return np.asarray(self.areas / np.maximum(self.areas.sum(axis=1, keepdims=True), 1e-300))

    def instance_figures(self, row: int, index: int) -> dict[str, float | None]:
        """The `INSTANCE_FIGURES` of one class in one row. Density is per hectare of all the mapped ground there."""
        if not self.counted[index]:
            return dict.fromkeys(INSTANCE_FIGURES)
        count, hectares = int(self.patches[row, index]), self.areas[row].sum() / 10_000
        density = round(float(count / hectares), 4) if self.georeferenced and hectares else None
        medians = [None if np.isnan(value) else round(float(value), 2) for value in self.medians[row, index]]
        return dict(zip(INSTANCE_FIGURES, (count, density, *medians), strict=True))


def summarise(class_map: ClassMap, zones_source: str | None, zone_field: str | None) -> Summary:
    source = map_source(class_map, Grouping.parse("", class_map.classes), exact=True)
    grid, georeferenced = source.grid, source.grid.pixel_area() is not None
    zones = Zones.read(zones_source, zone_field, grid) if zones_source else Zones([], np.empty(0, object))
    tree, shape = shapely.STRtree(zones.geometries), (len(zones.names) + 1, len(class_map.classes))
    areas, counts = np.zeros(shape), np.zeros(shape, int)
    for patches, labels in _patches(class_map, source):
        flat = np.full(len(patches), abs(grid.transform.determinant))
        scales = ground_areas(grid, np.ones(len(patches)), middles(patches)) if georeferenced else flat
        patch, zone, sizes = _in_zones(patches, tree)
        patch, row = np.append(np.arange(len(patches)), patch), np.append(np.zeros(len(patches), int), zone + 1)
        np.add.at(areas, (row, labels[patch]), np.append(shapely.area(patches), sizes) * scales[patch])
        np.add.at(counts, (row, labels[patch]), 1)
    if zones.names and not counts[1:].any():
        raise SampleError(f"None of the zones overlaps {class_map.name}. Check their place and their CRS.")
    if not georeferenced:
        feedback.warn(f"{class_map.name} has no CRS, so its hectares are unknown. Assign one to get them.")
    counted, medians = np.zeros(shape[1], bool), np.full((*shape, 4), np.nan)
    if isinstance(class_map, PolygonMap) and class_map.counted:
        counted[list(class_map.counted)] = True
        instances = InstanceCounts.of(MappedInstances.of(class_map), tree, grid, shape[1])
        counts = np.where(counted, instances.counts, counts)
        medians = instances.medians if georeferenced else medians
    order = legend_order(class_map.classes)
    classes = [class_map.classes[at] for at in order]
    return Summary(
        class_map,
        classes,
        zones.names,
        areas[:, order],
        counts[:, order],
        georeferenced,
        counted[order],
        medians[:, order],
    )


def _patches(class_map: ClassMap, source: MapSource) -> Iterator[tuple[Geometries, Labels]]:
    """The patches and their labels, in the source's pixel coordinates.

    The polygons of a finished map are not dissolved, because the user may have split them.
    """
    if isinstance(class_map, PolygonMap) and class_map.finished:
        for ids, polygons, _ in class_map.polygons.batches():
            parts, owners = shapely.get_parts(source.grid.to_pixels(polygons), return_index=True)
            labels = class_map.labels[np.searchsorted(class_map.ids, ids[owners])]
            yield parts[labels >= 0], labels[labels >= 0]
        return
    with temporary_cache() as cache:
        with feedback.stage("", 0, 0.7):
            dissolved = finish(source, FinishSettings(len(class_map.classes), min_size=0, smooth=False), cache, "map")
        with feedback.stage("", 0.7, 1):
            for polygons, patches in dissolved.batches():
                yield polygons, patches.classes - 1


def _in_zones(patches: Geometries, zones: shapely.STRtree) -> tuple[Indexes, Indexes, Array]:
    """Each patch and zone that overlap, and by how many pixels."""
    count = len(zones.geometries)
    if not count or not len(patches):
        return np.empty(0, int), np.empty(0, int), np.empty(0)
    parts, owners = _divided(patches)
    part, zone = zones.query(parts, "intersects")
    keys, rows = np.unique(owners[part] * count + zone, return_inverse=True)
    sizes = np.bincount(rows, shapely.area(shapely.intersection(parts[part], zones.geometries[zone])), len(keys))
    return keys[sizes > _GRAZING] // count, keys[sizes > _GRAZING] % count, sizes[sizes > _GRAZING]


def _divided(polygons: Geometries) -> tuple[Geometries, Indexes]:
    """The polygons cut into parts with few vertices, and the polygon of each part.

    Otherwise a patch that spans the map would be intersected whole with every zone, which is slow.
    """
    owners = np.arange(len(polygons))
    while (large := shapely.get_num_coordinates(polygons) > _MAX_VERTICES).any():
        west, south, east, north = shapely.bounds(polygons[large]).T
        x, y = (west + east) / 2, (south + north) / 2
        quarters = shapely.box([west, x, west, x], [south, south, y, y], [x, east, x, east], [y, y, north, north])
        parts, rows = shapely.get_parts(shapely.intersection(polygons[large], quarters).ravel(), return_index=True)
        kept = shapely.area(parts) > 0
        polygons = np.append(polygons[~large], parts[kept])
        owners = np.append(owners[~large], np.tile(owners[large], 4)[rows[kept]])
    return polygons, owners
