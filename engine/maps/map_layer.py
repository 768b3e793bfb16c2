"""The second pass: stitching, tracing and writing the map's polygons."""

import functools
import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely

from ...common.classes import LandClass
from .. import reporting
from ..arrays import Array
from ..imagery.grid import Grid, middles
from ..segmentation.connectivity import pieces
from ..tiling.runner import Runner
from ..tiling.stitching import FOREIGN, stitch
from ..tiling.survey import Scene, Survey
from ..tiling.tiles import Tile
from ..training.model import Model
from . import writer
from .class_raster import ClassRaster
from .given_polygons import GivenVerdicts
from .outlines import Outlines
from .prediction import Prediction
from .shaping import Verdicts, dissolved, simplified

METADATA_KEY = "clickcover"


@dataclass(frozen=True)
class Mapper:
    survey: Survey
    prediction: Prediction
    classes: list[LandClass]
    dissolve: bool
    simplify: float
    raster: ClassRaster | None

    def write(self, target: Path, model: Model, runner: Runner) -> int:
        given = self.survey.given is not None
        about = json.dumps({"classes": [asdict(entry) for entry in self.classes], "method": model.paragraph()})
        batches = _numbered(self._given() if given else self._traced(runner))
        crs = self.survey.images[0].grid.crs
        return writer.write_layer(target, batches, crs, "MultiPolygon" if given else "Polygon", {METADATA_KEY: about})

    def _traced(self, runner: Runner) -> Iterator[pa.RecordBatch]:
        """Polygons on the seams wait for their neighbours from other tiles, if they are to be reshaped."""
        waiting: list[tuple[Array, Verdicts]] = []
        tiles = self.survey.tiles
        answers = runner.map(functools.partial(Mapper._trace_tile, self), tiles)
        for tile, following, (batch, held) in zip(tiles, (*tiles[1:], None), answers, strict=True):
            yield batch
            waiting += held
            if waiting and (following is None or following.image != tile.image):
                polygons, verdicts = (
                    np.concatenate([part[0] for part in waiting]),
                    Verdicts.joined([part[1] for part in waiting]),
                )
                yield self._reshaped(polygons, verdicts, self.survey.grid(tile), coverage=True)
                waiting = []

    def _trace_tile(self, tile: Tile) -> tuple[pa.RecordBatch, list[tuple[Array, Verdicts]]]:
        with reporting.timed("tracing"):
            scene = Scene(self.survey, tile)
            labels, source = stitch(tile, scene.labels, self.survey.neighbours(tile), self.prediction.store)
            owned = np.maximum(labels, 0)
            verdicts = replace(self.prediction.verdicts(tile)[source], sizes=np.bincount(owned.ravel()))
            if self.raster or self.dissolve:
                painted = np.concatenate([[0], verdicts.labels[1:] + 1]).astype(np.int32)[owned]
            if self.raster:
                self.raster.keep(tile, painted)
            if self.dissolve:
                patches, _ = pieces(painted)
                groups = np.zeros(len(source), int)
                groups[owned] = patches
                labels, verdicts = (
                    np.where(labels == FOREIGN, labels, patches),
                    verdicts.merged(groups, patches.max() + 1),
                )
            outlines, verdicts = Outlines.trace(labels, tile.window), verdicts[1:]
            if not (self.dissolve or self.simplify):
                return self._table(outlines, verdicts, scene.grid), []
            polygons, held = simplified(outlines.polygons(), self.simplify), outlines.on_seam
            return self._table(polygons[~held], verdicts[~held], scene.grid), [(polygons[held], verdicts[held])] * bool(
                held.any()
            )

    def _given(self) -> Iterator[pa.RecordBatch]:
        given = GivenVerdicts.gather(self.survey, self.prediction)
        if self.raster:
            for tile in self.survey.tiles:
                self.raster.keep(tile, given.painted(Scene(self.survey, tile)))
        grid = self.survey.images[0].grid
        if not (self.dissolve or self.simplify):
            for polygons, verdicts, attributes in given.batches():
                yield self._table(polygons, verdicts, grid, attributes)
            return
        polygons, verdicts, attributes = zip(*given.batches(), strict=True)
        kept = None if self.dissolve else pa.concat_batches(attributes)
        yield self._reshaped(np.concatenate(polygons), Verdicts.joined(verdicts), grid, coverage=False, attributes=kept)

    def _reshaped(
        self, polygons: Array, verdicts: Verdicts, grid: Grid, coverage: bool, attributes: pa.RecordBatch | None = None
    ) -> pa.RecordBatch:
        if self.dissolve:
            polygons, verdicts = dissolved(polygons, verdicts, coverage=coverage)
        return self._table(simplified(polygons, self.simplify), verdicts, grid, attributes)

    def _table(
        self, shapes: Outlines | Array, verdicts: Verdicts, grid: Grid, attributes: pa.RecordBatch | None = None
    ) -> pa.RecordBatch:
        if isinstance(shapes, Outlines):
            sizes, points = verdicts.sizes, shapes.first_points
        else:
            sizes, points = shapely.area(shapes), middles(shapes)
            shapes = writer.multipolygons(shapes) if self.survey.given else shapes
        names, rows = pa.array([entry.name for entry in self.classes]), np.arange(len(sizes))
        others = verdicts.probabilities.copy()
        others[rows, verdicts.labels] = -1
        columns = {
            "segment": rows,
            "class": names.take(verdicts.labels),
            "code": np.array([entry.code for entry in self.classes])[verdicts.labels],
            "confidence": np.round(verdicts.certain()[rows, verdicts.labels].astype(float), 3),
            "runner_up": names.take(others.argmax(axis=1)),
            "source": pa.array(["predicted", "clicked"]).take(verdicts.clicked.astype(int)),
            "area_m2": writer.square_metres(sizes, grid, points),
        }
        geometry = writer.placed(shapes, grid, self.survey.images[0].grid.crs)
        return writer.table(geometry, columns if attributes is None else writer.with_attributes(attributes, columns))


def _numbered(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    done = 0
    for batch in batches:
        yield writer.replaced(batch, "segment", np.arange(done + 1, done + len(batch) + 1))
        done += len(batch)
