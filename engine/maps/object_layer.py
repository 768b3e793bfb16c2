"""Writing a segmentation as polygons."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from .. import reporting
from ..tiling.runner import Runner
from ..tiling.stitching import stake_claim, stitch
from ..tiling.store import Store
from ..tiling.survey import Scene, Survey
from ..tiling.tiles import Tile
from . import writer
from .outlines import Outlines

_NUMBERED = ("segment", "parent", "parent2")


def segment_tile(survey: Survey, store: Store, tile: Tile) -> int:
    """Keep the tile's objects, their parents and its claim. Returns its number of valid pixels."""

    def compute() -> dict[str, np.ndarray]:
        scene = Scene(survey, tile, keep=("labels",))
        stake_claim(scene, store)
        with reporting.timed("statistics"):
            return {
                "holders": np.array([holder for _, holder in scene.objects.levels]),
                "pixels": scene.core_sizes.sum(),
            }

    return int(store.remember(f"{tile.name}.parents", compute)["pixels"])


def write_objects(target: Path, survey: Survey, store: Store, runner: Runner) -> int:
    def batches() -> Iterator[pa.RecordBatch]:
        used = dict.fromkeys(_NUMBERED, 0)
        for batch in runner.map(functools.partial(_trace_tile, survey, store), survey.tiles):
            for name in _NUMBERED:
                distinct, numbers = np.unique(batch.column(name).to_numpy(), return_inverse=True)
                batch = writer.replaced(batch, name, used[name] + 1 + numbers)
                used[name] += len(distinct)
            yield batch

    return writer.write_layer(target, batches(), survey.images[0].grid.crs, "Polygon")


def _trace_tile(survey: Survey, store: Store, tile: Tile) -> pa.RecordBatch:
    with reporting.timed("tracing"):
        scene = Scene(survey, tile)
        labels, source = stitch(tile, scene.labels, survey.neighbours(tile), store)
        outlines, sizes = Outlines.trace(labels, tile.window), np.bincount(np.maximum(labels, 0).ravel())[1:]
        parents = store.require(f"{tile.name}.parents")["holders"][:, source[1:]]
        columns = dict(zip(_NUMBERED, (np.arange(len(sizes)), *parents), strict=True))
        areas = writer.square_metres(sizes, scene.grid, outlines.first_points)
        return writer.table(
            writer.placed(outlines, scene.grid, survey.images[0].grid.crs), {**columns, "area_m2": areas}
        )
