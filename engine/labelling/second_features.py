"""The slow encoder's features in the panel, which arrive tile by tile.

A background worker computes them and leaves them in the tiles' cache. The worker that answers the clicks only reads
them from there, so it never waits for the encoder, and never imports its libraries.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import FeatureTable, Mask, PixelPlaces, converted
from ..core.grid import Box
from ..methods.encoders.base import Encoder
from ..methods.fast import Fast
from ..pipeline.tiling.cache import OneArray, TileCache
from ..pipeline.tiling.plan import TilePlan
from ..pipeline.tiling.tile_data import TileData
from ..pipeline.tiling.tiles import Tile
from .area import Area


class SecondFeatures:
    """The features of `encoder`, which is the second of `method`, for the `tiles` of an area and for other samples.

    Once a tile has been collected, `area` is the light area with the second encoder's columns added. They are zero
    for objects that are not `ready`.
    """

    def __init__(self, plan: TilePlan, cache: TileCache, tiles: Sequence[Tile], method: Fast, encoder: Encoder) -> None:
        self._plan, self._cache, self._tiles, self._method, self.encoder = plan, cache, tiles, method, encoder
        self._collected: set[Tile] = set()
        self._elsewhere: dict[tuple[Tile, int], FeatureTable] = {}
        self.area: Area | None = None
        self.ready: Mask = np.zeros(0, bool)

    def needed(self, samples: PixelPlaces) -> list[Tile]:
        """The tiles of the area, and those that hold samples."""
        return [tile for tile in self._plan.tiles if tile in self._tiles or tile.core.holds(samples).any()]

    def missing(self, samples: PixelPlaces) -> list[Tile]:
        return [tile for tile in self.needed(samples) if not self._cache.has(self._name(tile))]

    def encode_next(self, samples: PixelPlaces, screen: Box | None) -> None:
        """Compute the most urgent missing tile: those on the `screen` first, then those with samples."""

        def urgency(tile: Tile) -> tuple[bool, int, float]:
            seen = tile.core.clipped(screen or tile.core)
            return seen.empty, -int(tile.core.holds(samples).sum()), 0 if seen.empty else -seen.polygon.area

        if tile := min(self.missing(samples), key=urgency, default=None):
            image, method = TileData(self._plan, self._cache, tile).image, self._method
            table = self.encoder.features(image, method.settings, method.run.device)
            self._cache.save(self._name(tile), OneArray(converted(table, np.float16)))

    def collect(self, light: Area) -> None:
        """Take the area's tiles that have arrived since the last call."""
        columns = self._method.second_columns
        for index, tile in enumerate(self._tiles):
            if tile in self._collected or (entry := self._cache.load(self._name(tile), OneArray)) is None:
                continue
            if self.area is None:
                blank = np.broadcast_to(np.float16(0), (len(light.sizes), self.encoder.width))
                self.area, self.ready = replace(light, features=self._joined(light.features, blank)), light.tiles < 0
            rows = np.flatnonzero(light.tiles == index)
            self.area.features[rows, columns], self.ready[rows] = entry.values[light.sources[rows]], True
            self._collected.add(tile)

    def row_elsewhere(self, tile: Tile, object_id: int, light_row: FeatureTable) -> FeatureTable | None:
        """All features of an object outside the area. None if its tile has not arrived."""
        if (tile, object_id) not in self._elsewhere:
            if not self._cache.has(name := self._name(tile)) or (entry := self._cache.load(name, OneArray)) is None:
                return None
            self._elsewhere[tile, object_id] = self._joined(light_row, entry.values[object_id])
        return self._elsewhere[tile, object_id]

    def _joined(self, light: FeatureTable, second: FeatureTable) -> FeatureTable:
        start = self._method.second_columns.start
        return np.concatenate([light[..., :start], second, light[..., start:]], axis=-1)

    def _name(self, tile: Tile) -> str:
        return f"{tile.name}.{self.encoder.name}-{self.encoder.sha256[:16]}"
