"""The second pass: stitching, tracing and writing the map's polygons."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from ....common.classes import LandClass
from ...cartography.outlines import FOREIGN, Outlines, placed
from ...cartography.shaping import dissolved, simplified
from ...core import feedback
from ...core.arrays import Geometries
from ...core.classification import Classification
from ...core.grid import Grid, middles
from ...core.threads import Runner
from ...io import writer
from ...io.map_fields import map_fields, map_metadata, numbered
from ...io.polygons import Polygons
from ...segmentation.connectivity import connected_components, pixel_counts
from ..model.model import Model
from ..model.paragraph import paragraph
from ..tiling.plan import TilePlan
from ..tiling.stitching import stitch
from ..tiling.tile_data import TileData
from ..tiling.tiles import Tile
from .given_polygons import GivenClassification
from .prediction import Prediction
from .tile_raster import ClassRaster


@dataclass(frozen=True)
class MapWriter:
    """Writes the classified objects as polygons, dissolved and simplified if the user asks."""

    plan: TilePlan
    prediction: Prediction
    classes: list[LandClass]
    dissolve: bool
    simplify: float
    raster: ClassRaster | None

    def write(self, target: Path, model: Model, runner: Runner) -> int:
        given = self.plan.given
        about = map_metadata(self.classes, paragraph(model, given_objects=bool(given)))
        batches = numbered(self._given(given) if given else self._traced(runner))
        crs = self.plan.images[0].grid.crs
        return writer.write_layer(target, batches, crs, "MultiPolygon" if given else "Polygon", about)

    def _traced(self, runner: Runner) -> Iterator[pa.RecordBatch]:
        """The tiles' polygons.

        To dissolve or simplify, those on tile borders are held until their neighbours are traced.
        """
        waiting: list[tuple[Geometries, Classification]] = []
        tiles = self.plan.tiles
        answers = runner.map(functools.partial(MapWriter._trace_tile, self), tiles)
        for tile, following, (batch, held) in zip(tiles, (*tiles[1:], None), answers, strict=True):
            yield batch
            waiting += held
            if waiting and (following is None or following.image != tile.image):
                polygons, parts = zip(*waiting, strict=True)
                grid = self.plan.grid(tile)
                yield self._reshaped(np.concatenate(polygons), Classification.joined(parts), grid, coverage=True)
                waiting = []

    def _trace_tile(self, tile: Tile) -> tuple[pa.RecordBatch, list[tuple[Geometries, Classification]]]:
        with feedback.timed("tracing"):
            data = TileData(self.plan, self.prediction.cache, tile)
            segments, source = stitch(tile, data.segments, self.plan.neighbours(tile), self.prediction.cache)
            owned = np.maximum(segments, 0)
            classified = replace(self.prediction.classification(tile)[source], sizes=pixel_counts(owned))
            if self.raster or self.dissolve:
                painted = np.concatenate([[0], classified.labels[1:] + 1]).astype(np.int32)[owned]
            if self.raster:
                self.raster.keep(tile, painted)
            if self.dissolve:
                patches, _ = connected_components(painted)
                groups = np.zeros(len(source), int)
                groups[owned] = patches
                segments = np.where(segments == FOREIGN, segments, patches)
                classified = classified.merged(groups, patches.max() + 1)
            outlines, classified = Outlines.trace(segments, tile.window), classified[1:]
            if not (self.dissolve or self.simplify):
                return self._table(outlines, classified, data.grid), []
            polygons, held = simplified(outlines.polygons(), self.simplify), outlines.on_seam
            waiting = [(polygons[held], classified[held])] if held.any() else []
            return self._table(polygons[~held], classified[~held], data.grid), waiting

    def _given(self, layer: Polygons) -> Iterator[pa.RecordBatch]:
        given = GivenClassification.gather(self.plan, layer, self.prediction)
        if self.raster:
            for tile in self.plan.tiles:
                self.raster.keep(tile, given.painted(TileData(self.plan, self.prediction.cache, tile)))
        grid = self.plan.images[0].grid
        if not (self.dissolve or self.simplify):
            for polygons, classified, attributes in given.batches():
                yield self._table(polygons, classified, grid, attributes)
            return
        shapes, parts, tables = zip(*given.batches(), strict=True)
        kept = None if self.dissolve else pa.concat_batches(tables)
        joined = Classification.joined(parts)
        yield self._reshaped(np.concatenate(shapes), joined, grid, coverage=False, attributes=kept)

    def _reshaped(
        self,
        polygons: Geometries,
        classified: Classification,
        grid: Grid,
        coverage: bool,
        attributes: pa.RecordBatch | None = None,
    ) -> pa.RecordBatch:
        if self.dissolve:
            polygons, classified = dissolved(polygons, classified, coverage=coverage)
        return self._table(simplified(polygons, self.simplify), classified, grid, attributes)

    def _table(
        self,
        shapes: Outlines | Geometries,
        classified: Classification,
        grid: Grid,
        attributes: pa.RecordBatch | None = None,
    ) -> pa.RecordBatch:
        if isinstance(shapes, Outlines):
            sizes, points = classified.sizes, shapes.first_points
        else:
            sizes, points = shapely.area(shapes), middles(shapes)
            shapes = writer.multipolygons(shapes) if self.plan.given else shapes
        columns = map_fields(self.classes, classified, writer.square_metres(sizes, grid, points))
        geometry = placed(shapes, grid, self.plan.images[0].grid.crs)
        return writer.table(geometry, columns if attributes is None else writer.with_attributes(attributes, columns))
