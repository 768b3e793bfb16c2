"""The part of the image that the user is working on, with all its objects in memory."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...common.cache import digest
from ..cartography.outlines import Outlines
from ..core import feedback
from ..core.arrays import FeatureTable, Indexes, ObjectIds, PixelPlaces, SegmentImage, Sizes
from ..core.grid import Box, Grid
from ..core.threads import Runner
from ..io import writer
from ..methods.fast import Fast
from ..pipeline.mapping.object_layer import parents_of
from ..pipeline.tiling.cache import RunLengths, TileCache
from ..pipeline.tiling.plan import TilePlan
from ..pipeline.tiling.stitching import stitch
from ..pipeline.tiling.tile_data import TileData
from ..pipeline.tiling.tiles import Tile
from ..segmentation.connectivity import connected_components
from ..segmentation.objects import places

_LAYER = "objects"


@dataclass(frozen=True)
class Area:
    """The objects of the working area, with their features.

    `segments` covers `box`. The other arrays have one row per object, row 0 for void.
    """

    grid: Grid
    box: Box
    segments: SegmentImage
    features: FeatureTable
    sizes: Sizes
    inside_points: PixelPlaces  # in the box
    tiles: Indexes  # the position of each object's tile among the area's; -1 for void
    sources: ObjectIds  # its id in that tile

    @classmethod
    def open(cls, plan: TilePlan, cache: TileCache, tiles: Sequence[Tile], method: Fast) -> "Area":
        objects = AreaObjects.open(plan, cache, tiles)
        joined, box, segments = objects.joined, objects.box, objects.joined.image()
        plan.require_pixels(objects.count)
        with feedback.stage("Describing objects", 0, 1):
            tables = list(Runner().map(lambda tile: TileData(plan, cache, tile).features(method), tiles))
        features = np.zeros((len(joined.sizes), tables[0].shape[1]), tables[0].dtype)
        for index in range(len(tiles)):
            rows = np.flatnonzero(joined.tiles == index)
            features[rows] = tables.pop(0)[joined.sources[rows]]
        described = features, joined.sizes, joined.inside_points, joined.tiles, joined.sources
        return cls(plan.images[0].grid, box, segments, *described)

    def objects_at(self, pixels: PixelPlaces) -> ObjectIds:
        """For pixels of the image; 0 outside the area."""
        inside, objects = self.box.holds(pixels), np.zeros(len(pixels), int)
        objects[inside] = self.segments[tuple((pixels[inside] - self.box[:2]).T)]
        return objects

    def position(self, object_id: int) -> list[float]:
        return list(self.grid.points_of(self.inside_points[[object_id]] + self.box[:2])[0].tolist())


@dataclass(frozen=True)
class _Joined(RunLengths):
    """The tiles' objects, numbered together. Each remembers its tile, its id there, and its parent."""

    tiles: Indexes
    sources: ObjectIds
    parents: Indexes
    sizes: Sizes
    inside_points: PixelPlaces


@dataclass(frozen=True)
class AreaObjects:
    """The objects of some tiles, numbered together over `box`, and the file of their `outlines`."""

    box: Box
    joined: _Joined
    outlines: Path

    @classmethod
    def open(cls, plan: TilePlan, cache: TileCache, tiles: Sequence[Tile]) -> "AreaObjects":
        windows, name = np.array([tile.window for tile in tiles]), digest([tile.name for tile in tiles])
        box = Box(*windows[:, :2].min(axis=0).tolist(), *windows[:, 2:].max(axis=0).tolist())
        with feedback.stage("Finding objects", 0, 0.8):
            list(Runner().map(lambda tile: parents_of(TileData(plan, cache, tile)), tiles))
        joined, outlines = (
            cache.remember(name, _Joined, lambda: _join(plan, cache, tiles, box)),
            cache.folder / f"{name}.gpkg",
        )
        if not outlines.exists():
            with feedback.stage("Drawing outlines", 0.8, 1), cache.writing(outlines.name) as path:
                _write_outlines(path, joined.image(), joined.parents, plan.images[0].grid, box)
        return cls(box, joined, outlines)

    @property
    def count(self) -> int:
        return len(self.joined.sizes) - 1


def _join(plan: TilePlan, cache: TileCache, tiles: Sequence[Tile], box: Box) -> _Joined:
    segments, rows, count = np.zeros(box.shape, np.int32), [np.array([[-1, 0, 0, -1]])], 0
    for index, tile in enumerate(tiles):
        data = TileData(plan, cache, tile)
        stitched, source = stitch(
            tile, data.segments, [other for other in plan.neighbours(tile) if other in tiles], cache
        )
        np.copyto(segments[tile.window.within(box)], stitched + count, where=stitched > 0, casting="unsafe")
        source = source[1:]
        given = data.polygon_ids[source] if plan.given else count + np.arange(len(source))
        parents = parents_of(data)[0, source] * np.int64(len(tiles)) + index
        rows.append(np.column_stack([np.full(len(source), index), source, parents, given]))
        count += len(source)
    table = np.vstack(rows)
    # The pieces of one given polygon are one object, described by the largest of them.
    order = np.argsort(-np.bincount(segments.ravel(), minlength=len(table)), kind="stable")
    _, largest, merged = np.unique(table[order, 3], return_index=True, return_inverse=True)
    segments, table = merged[np.argsort(order)].astype(np.int32).take(segments), table[order[largest]]
    sizes, packed = np.bincount(segments.ravel(), minlength=len(table)), RunLengths.of(segments)
    sizes[0] = 0
    inside = places(segments, len(table) - 1)[1]
    return _Joined(packed.runs, packed.values, packed.shape, table[:, 0], table[:, 1], table[:, 2], sizes, inside)


def _write_outlines(path: Path, segments: SegmentImage, parents: Indexes, grid: Grid, box: Box) -> None:
    parts, objects = connected_components(segments)
    columns = {"object": objects[1:], "parent": parents[objects[1:]]}
    table = writer.table(Outlines.trace(parts, box).wkb(grid.transform), columns)
    writer.write_layer(Path(f"{path}|layername={_LAYER}"), [table], grid.crs, "Polygon")
    with closing(sqlite3.connect(path)) as database:
        database.execute("CREATE INDEX by_object ON objects (object)")
        database.execute("CREATE INDEX by_parent ON objects (parent)")
