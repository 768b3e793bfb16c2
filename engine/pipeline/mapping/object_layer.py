"""Writing a segmentation as polygons."""

import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...cartography.outlines import Outlines, placed
from ...core import feedback
from ...core.arrays import Array
from ...core.threads import Runner
from ...io import writer
from ...segmentation.connectivity import pixel_counts
from ..tiling.cache import OneArray, TileCache
from ..tiling.plan import TilePlan
from ..tiling.stitching import stake_claim, stitch
from ..tiling.tile_data import TileData
from ..tiling.tiles import Tile

_NUMBERED = ("segment", "parent", "parent2")


def segment_tile(plan: TilePlan, cache: TileCache, tile: Tile) -> int:
    """Keep the tile's objects, their parents and its claim. Returns its number of valid pixels."""
    data = TileData(plan, cache, tile)
    parents_of(data)
    return int(data.core_sizes.sum())


def parents_of(data: TileData) -> Array:
    """(levels, objects): the region that holds each object at each coarser level. Also stakes the tile's claim."""

    def compute() -> OneArray:
        stake_claim(data)
        with feedback.timed("statistics"):
            return OneArray(np.array([holder for _, holder in data.image.objects.levels]))

    return data.cache.remember(f"{data.tile.name}.parents", OneArray, compute).values


def write_objects(target: Path, plan: TilePlan, cache: TileCache, runner: Runner) -> int:
    def batches() -> Iterator[pa.RecordBatch]:
        used = dict.fromkeys(_NUMBERED, 0)
        for batch in runner.map(functools.partial(_trace_tile, plan, cache), plan.tiles):
            for name in _NUMBERED:
                distinct, numbers = np.unique(batch.column(name).to_numpy(), return_inverse=True)
                batch = writer.replaced(batch, name, used[name] + 1 + numbers)
                used[name] += len(distinct)
            yield batch

    return writer.write_layer(target, batches(), plan.images[0].grid.crs, "Polygon")


def _trace_tile(plan: TilePlan, cache: TileCache, tile: Tile) -> pa.RecordBatch:
    with feedback.timed("tracing"):
        data = TileData(plan, cache, tile)
        segments, source = stitch(tile, data.segments, plan.neighbours(tile), cache)
        outlines, sizes = Outlines.trace(segments, tile.window), pixel_counts(segments)[1:]
        parents = parents_of(data)[:, source[1:]]
        columns = dict(zip(_NUMBERED, (np.arange(len(sizes)), *parents), strict=True))
        areas = writer.square_metres(sizes, data.grid, outlines.first_points)
        return writer.table(placed(outlines, data.grid, plan.images[0].grid.crs), {**columns, "area_m2": areas})
