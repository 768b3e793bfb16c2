"""The part of the image that the user is working on, with all its objects in memory."""

import functools
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...common.cache import digest
from .. import reporting
from ..arrays import Array, Labels
from ..imagery.grid import Box, Grid
from ..maps import writer
from ..maps.outlines import Outlines
from ..methods.base import Method
from ..segmentation.connectivity import pieces
from ..segmentation.objects import places
from ..tiling.runner import Runner
from ..tiling.stitching import stake_claim, stitch
from ..tiling.store import Arrays, Store, pack_labels, unpack_labels
from ..tiling.survey import EVERYTHING, Scene, Survey
from ..tiling.tiles import Tile

_LAYER = "objects"


@dataclass(frozen=True)
class Area:
    """`labels` covers `box`. The other arrays have one row per label, row 0 for void."""

    grid: Grid
    box: Box
    labels: Labels
    features: Array
    sizes: Array
    inside_points: Array
    outlines: Path

    @classmethod
    def open(cls, survey: Survey, store: Store, tiles: Sequence[Tile], method: Method) -> "Area":
        windows = np.array([tile.window for tile in tiles])
        box, name = Box(*windows[:, :2].min(axis=0).tolist(), *windows[:, 2:].max(axis=0).tolist()), digest(tiles)
        with reporting.stage("Finding objects", 0, 0.9):
            described = list(Runner().map(functools.partial(_describe, survey, store, method), tiles))
        kept = store.remember(name, lambda: _joined(survey, store, tiles, box, [parents for _, parents in described]))
        labels, grid = unpack_labels(kept), survey.images[0].grid
        survey.require_pixels(int(labels.any()))
        if not (store.folder / f"{name}.gpkg").exists():
            with reporting.stage("Drawing outlines", 0.9, 1), store.writing(f"{name}.gpkg") as path:
                _write_outlines(path, labels, kept["parents"], grid, box)
        features = np.zeros((len(kept["sizes"]), described[0][0].shape[1]), described[0][0].dtype)
        for index in range(len(tiles)):
            rows = np.flatnonzero(kept["tiles"] == index)
            features[rows] = described.pop(0)[0][kept["sources"][rows]]
        return cls(grid, box, labels, features, kept["sizes"], kept["inside"], store.folder / f"{name}.gpkg")

    def objects_at(self, pixels: Array) -> Array:
        """The label at each (row, column) of the image; 0 outside the area."""
        local = pixels - self.box[:2]
        inside = ((local >= 0) & (local < self.box.shape)).all(axis=1)
        objects = np.zeros(len(pixels), int)
        objects[inside] = self.labels[tuple(local[inside].T)]
        return objects

    def position(self, label: int) -> list[float]:
        return list(self.grid.points_of(self.inside_points[[label]] + self.box[:2])[0].tolist())


def _describe(survey: Survey, store: Store, method: Method, tile: Tile) -> tuple[Array, Array]:
    scene = Scene(survey, tile, keep=EVERYTHING)

    def parents() -> Arrays:
        stake_claim(scene, store)
        return {"parents": scene.objects.levels[0][1]}

    holders = store.remember(f"{tile.name}.parent", parents)["parents"]
    return method.describe(scene, np.arange(len(holders)))["features"], holders


def _joined(survey: Survey, store: Store, tiles: Sequence[Tile], box: Box, parents: list[Array]) -> Arrays:
    """Number the tiles' objects together. Each remembers its tile and its label there, and its parent."""
    labels, rows, count = np.zeros(box.shape, np.int32), [np.array([[-1, 0, 0, -1]])], 0
    for index, tile in enumerate(tiles):
        scene = Scene(survey, tile)
        own, source = stitch(tile, scene.labels, [other for other in survey.neighbours(tile) if other in tiles], store)
        np.copyto(labels[tile.window.within(box)], own + count, where=own > 0, casting="unsafe")
        source = source[1:]
        given = scene.given_features[source] if survey.given else count + np.arange(len(source))
        rows.append(
            np.column_stack(
                [np.full(len(source), index), source, parents[index][source] * np.int64(len(tiles)) + index, given]
            )
        )
        count += len(source)
    table = np.vstack(rows)
    # The pieces of one given polygon are one object, described by the largest of them.
    order = np.argsort(-np.bincount(labels.ravel(), minlength=len(table)), kind="stable")
    _, largest, merged = np.unique(table[order, 3], return_index=True, return_inverse=True)
    labels, table = merged[np.argsort(order)].astype(np.int32).take(labels), table[order[largest]]
    sizes = np.bincount(labels.ravel(), minlength=len(table))
    sizes[0] = 0
    described = {"tiles": table[:, 0], "sources": table[:, 1], "parents": table[:, 2]}
    return {**pack_labels(labels), **described, "sizes": sizes, "inside": places(labels, len(table) - 1)[1]}


def _write_outlines(path: Path, labels: Labels, parents: Array, grid: Grid, box: Box) -> None:
    def batches() -> Iterator[pa.RecordBatch]:
        split, objects = pieces(labels)
        yield writer.table(
            Outlines.trace(split, box).wkb(grid.transform), {"object": objects[1:], "parent": parents[objects[1:]]}
        )

    writer.write_layer(Path(f"{path}|layername={_LAYER}"), batches(), grid.crs, "Polygon")
    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            "CREATE INDEX by_object ON objects (object); CREATE INDEX by_parent ON objects (parent);"
        )
