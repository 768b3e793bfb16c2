"""A polygon layer that may be too large to hold: read by window, or in batches."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyogrio
import shapely
from rasterio.crs import CRS

from ...common.cache import stamps
from ...common.errors import SampleError
from ..core.arrays import Geometries, Indexes
from ..core.grid import Box, Grid, half_turn, only_where, parse_crs, reproject
from .layers import from_wkb, layer_title, only_layer, reading

_BATCH = 20_000


@dataclass(frozen=True)
class Polygons:
    """A polygon layer on disk. Its features are read only when they are needed."""

    name: str
    path: str
    layer: str
    crs: CRS | None
    bounds: tuple[float, float, float, float]
    count: int

    @classmethod
    def open(cls, source: str) -> "Polygons":
        name = layer_title(source)
        if "|subset=" in source:
            raise SampleError(f"{name} has a filter, which only samples may have here. Export the filtered layer.")
        with reading(source):
            path, layer = only_layer(source)
            info = pyogrio.read_info(path, layer, force_feature_count=True, force_total_bounds=True)
        if (
            not info["features"]
            or not info["total_bounds"]
            or any(word in info["geometry_type"] for word in ("Point", "Line"))
        ):
            raise SampleError(f"{name} holds no polygons. Choose a polygon layer.")
        return cls(name, path, layer, parse_crs(info["crs"]), info["total_bounds"], info["features"])

    @property
    def files(self) -> list[str]:
        """The layer's files. They include the write-ahead log, which holds edits while QGIS has a GeoPackage open."""
        return [self.path, f"{self.path}-wal"]

    def version(self) -> str:
        return repr((self.path, self.layer, stamps(self.files)))

    def box_on(self, grid: Grid) -> Box:
        """The pixels that the layer's extent covers."""
        west, south, east, north = self.bounds
        if east - west > half_turn(self.crs) / 2:  # it spans the 180th meridian, or more than a local CRS can show
            return grid.box
        extent = shapely.segmentize(shapely.box(*self.bounds), max(east - west, north - south, 1e-9) / 16)
        outline = grid.to_pixels(np.array([extent]), self.crs)[0]
        return Box.around(outline.bounds) if outline else grid.box

    def over(self, grid: Grid, box: Box) -> tuple[Indexes, Geometries]:
        """The ids of the polygons near a box, and the polygons in pixel coordinates."""
        outline = reproject(grid.to_map(box.grown(2).outline()), grid.crs, self.crs)[0]
        bounds, half = outline and outline.bounds, half_turn(self.crs)
        if bounds and max(-bounds[0], bounds[2], bounds[2] - bounds[0], -self.bounds[0], self.bounds[2]) > half:
            bounds = (-2 * half, bounds[1], 2 * half, bounds[3])  # across the 180th meridian
        with reading(self.path):
            _, ids, wkb, _ = pyogrio.raw.read(
                self.path, self.layer, columns=[], bbox=bounds, force_2d=True, return_fids=True
            )
        order = np.argsort(ids)
        polygons = grid.to_pixels(only_polygons(from_wkb(wkb[order])), self.crs)
        kept = ~shapely.is_missing(polygons)
        return ids[order][kept], polygons[kept]

    def batches(self) -> Iterator[tuple[Indexes, Geometries, pa.RecordBatch]]:
        """All features in turn: ids, polygons in the layer's CRS (None where there is none), and attributes."""
        how = {"return_fids": True, "batch_size": _BATCH, "use_pyarrow": True}
        with reading(self.path), pyogrio.open_arrow(self.path, self.layer, **how) as (meta, reader):
            for batch in reader:
                geometry = meta["geometry_name"] or "wkb_geometry"
                polygons = shapely.force_2d(from_wkb(batch.column(geometry).to_numpy(zero_copy_only=False)))
                attributes = batch.remove_column(0).drop_columns([geometry])
                yield batch.column(0).to_numpy(), only_polygons(polygons), attributes


def only_polygons(geometries: Geometries) -> Geometries:
    """Keep the areas of geometries; None where there is none."""
    mixed = shapely.get_type_id(geometries) == shapely.GeometryType.GEOMETRYCOLLECTION
    geometries = only_where(shapely.area(geometries) > 0, geometries)
    geometries[mixed] = shapely.buffer(geometries[mixed], 0)
    return geometries
