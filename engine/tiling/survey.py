"""A survey is all that a tile job must know about the images; a scene is one tile's pixels and objects."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from ...common.cache import digest
from ...common.errors import ImageError
from ..arrays import Array, Labels, Mask, Pixels
from ..imagery import bands
from ..imagery.grid import Box, Grid, crs_name
from ..imagery.image import Image
from ..imagery.stretch import Stretch
from ..lazy import lazy
from ..samples.polygons import Polygons, burn
from ..segmentation import segmenters
from ..segmentation.connectivity import pieces
from ..segmentation.objects import Objects
from ..segmentation.settings import Segmenting
from .store import Arrays, Store, pack_labels, run_store, unpack_labels
from .tiles import Tile, split

_DEFAULT_TILE_SIZE = 1024
_RESUMABLE_TILES = 5
EVERYTHING = ("labels", "features")


def wanted_area(options: Any, image: Image, first: Image) -> Box:
    """The image's pixels within the options' extent, which is in the CRS of the `first` image."""
    if not getattr(options, "extent", None):
        return image.grid.box
    extent = image.grid.to_pixels(np.array([shapely.box(*options.extent)]), first.grid.crs)[0]
    return image.grid.box.clipped(Box.around(extent.bounds) if extent else Box(0, 0, 0, 0))


def require_overlap(overlaps: bool, image: Image) -> None:
    if not overlaps:
        raise ImageError(
            f"The extent or mask does not overlap {image.name}. "
            f"Check that it is in the image's CRS ({crs_name(image.grid.crs)})."
        )


@dataclass(frozen=True)
class Survey:
    """`given` are polygons that stand in for a segmentation. With a `store`, scenes keep what they compute."""

    images: tuple[Image, ...]
    stretch: Stretch
    segmenting: Segmenting
    tiles: tuple[Tile, ...]
    mask: Polygons | None = None
    given: Polygons | None = None
    store: Store | None = None

    @classmethod
    def plan(cls, options: Any, images: Sequence[Image], stretch: Stretch, segmenting: Segmenting) -> "Survey":
        """Lay tiles over the part of the images that the options' extent, mask and objects leave."""
        given = vars(options)
        mask, segments = (Polygons.open(given[name]) if given.get(name) else None for name in ("mask", "segments"))
        tiles: list[Tile] = []
        for index, image in enumerate(images):
            area = wanted_area(options, image, images[0])
            if mask:
                area = area.clipped(mask.box_on(image.grid))
            if not area.empty:
                laid = split(index, area, given.get("tile_size") or _DEFAULT_TILE_SIZE, segmenting.halo)
                tiles += [tile for tile in laid if image.touches(tile.core)]
        require_overlap(bool(tiles), images[0])
        return cls(tuple(images), stretch, segmenting, tuple(tiles), mask, segments)

    @property
    def roles(self) -> list[str]:
        return self.images[0].roles

    @property
    def files(self) -> list[str]:
        return [file for image in self.images for raster, _ in image.pieces for file in raster.files]

    def require_pixels(self, count: float) -> None:
        if not count:
            raise ImageError(
                f"No valid pixel of {self.images[0].name} lies within the extent, mask or objects. "
                "Check that they overlap the image."
            )

    def key(self) -> str:
        layers = [layer and layer.version() for layer in (self.mask, self.given)]
        return digest([image.version() for image in self.images], self.stretch, self.segmenting, self.tiles, layers)

    @contextlib.contextmanager
    def stored(self, work_folder: str | None = None) -> Iterator[tuple["Survey", Store]]:
        with run_store(self.key(), work_folder, len(self.tiles) >= _RESUMABLE_TILES) as store:
            yield replace(self, store=store), store

    @contextlib.contextmanager
    def segmenting_meanwhile(self, tiles: Iterable[Tile]) -> Iterator[None]:
        """Fill the store on a second core for as long as the work inside, which needs only one, lasts."""
        with ThreadPoolExecutor(1) as beside:
            # A tile that fails here is tried again later, and reported then.
            waiting = [beside.submit(lambda tile: Scene(self, tile, ("labels",)).labels.size, tile) for tile in tiles]
            try:
                yield
            finally:
                for future in waiting:
                    future.cancel()

    def grid(self, tile: Tile) -> Grid:
        return self.images[tile.image].grid

    def neighbours(self, tile: Tile) -> list[Tile]:
        return [other for other in self.tiles if other != tile and other.overlaps(tile)]


class Scene:
    """One tile's window. Everything is computed on first use; the slow parts named in `keep` go to the store."""

    def __init__(self, survey: Survey, tile: Tile, keep: Sequence[str] = ()) -> None:
        self.survey, self.tile = survey, tile
        self.grid, self.roles, self.stretch = survey.grid(tile), survey.roles, survey.stretch
        self._keep = keep

    def remember(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        store, keep = self.survey.store, name.partition("-")[0] in self._keep
        if store is None:
            return compute()
        name = f"{self.tile.name}.{name}"
        return store.remember(name, compute) if keep else store.load(name) or compute()

    @lazy
    def _read(self) -> tuple[Pixels, Mask]:
        pixels, valid = self.stretch.read(self.survey.images[self.tile.image], self.tile.window)
        if self.survey.mask:
            valid &= burn(self.survey.mask.over(self.grid, self.tile.window)[1], self.tile.window) > 0
        return pixels, valid

    @property
    def pixels(self) -> Pixels:
        return self._read[0]

    @property
    def valid(self) -> Mask:
        return self._read[1]

    @lazy
    def key_pixels(self) -> Pixels:
        return segmenters.select_bands(self.pixels, bands.key_bands(self.roles))

    @lazy
    def _segmentation(self) -> Arrays:
        return self.remember("labels", self._segment)

    def _segment(self) -> Arrays:
        if self.survey.given is None:
            return pack_labels(segmenters.segment(self.pixels, self.valid, self.roles, self.survey.segmenting))
        ids, polygons = self.survey.given.over(self.grid, self.tile.window)
        labels, burnt = pieces(burn(polygons, self.tile.window) * self.valid)
        return {**pack_labels(labels), "features": np.concatenate([[-1], ids])[burnt]}

    @lazy
    def labels(self) -> Labels:
        return unpack_labels(self._segmentation)

    @property
    def given_features(self) -> Array:
        """The id of the given polygon that each object is a piece of."""
        return self._segmentation["features"]

    @lazy
    def objects(self) -> Objects:
        return Objects(self.labels, self.key_pixels, self.survey.segmenting)

    @lazy
    def core_sizes(self) -> Array:
        """How many pixels each object has in the tile's core; 0 for void."""
        sizes = np.bincount(
            self.labels[self.tile.core.within(self.tile.window)].ravel(), minlength=self.labels.max() + 1
        )
        sizes[0] = 0
        return sizes

    def core_objects(self) -> Array:
        """The objects whose inside point lies in the core: each object of the image is one tile's."""
        rows, columns = self.tile.core.within(self.tile.window)
        row, column = self.objects.inside_points.T
        inside = (row >= rows.start) & (row < rows.stop) & (column >= columns.start) & (column < columns.stop)
        return np.flatnonzero(inside & (self.core_sizes > 0))
