"""The tiles that a run works on, with all that they must know about the images."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from ...common.cache import digest
from ...common.errors import ImageError
from ..core.grid import Box, Grid, crs_name
from ..core.stretch import Stretch
from ..io.image import Image
from ..io.polygons import Polygons
from ..segmentation.settings import SegmentationSettings
from .cache import TileCache, run_cache
from .tiles import Tile, split

_RESUMABLE_TILES = 5


@dataclass(frozen=True)
class TilingSettings:
    """`extent` is west, south, east and north in the first image's CRS; `mask` and `segments` name polygon layers."""

    extent: Sequence[float] | None = None
    mask: str | None = None
    segments: str | None = None
    tile_size: int = 1024


def extent_box(extent: Sequence[float] | None, image: Image, first: Image) -> Box:
    """The image's pixels within an extent in the CRS of the `first` image."""
    if not extent:
        return image.grid.box
    outline = image.grid.to_pixels(np.array([shapely.box(*extent)]), first.grid.crs)[0]
    return image.grid.box.clipped(Box.around(outline.bounds) if outline else Box(0, 0, 0, 0))


def require_overlap(overlaps: bool, image: Image) -> None:
    if not overlaps:
        raise ImageError(
            f"The extent or mask does not overlap {image.name}. "
            f"Check that it is in the image's CRS ({crs_name(image.grid.crs)})."
        )


@dataclass(frozen=True)
class TilePlan:
    """`given` are polygons that stand in for a segmentation."""

    images: tuple[Image, ...]
    stretch: Stretch
    segmentation: SegmentationSettings
    tiles: tuple[Tile, ...]
    mask: Polygons | None = None
    given: Polygons | None = None

    @classmethod
    def of(
        cls, images: Sequence[Image], stretch: Stretch, segmentation: SegmentationSettings, tiling: TilingSettings
    ) -> "TilePlan":
        """Lay tiles over the part of the images that the extent and the mask leave."""
        mask, given = (Polygons.open(source) if source else None for source in (tiling.mask, tiling.segments))
        tiles: list[Tile] = []
        for index, image in enumerate(images):
            area = extent_box(tiling.extent, image, images[0])
            if mask:
                area = area.clipped(mask.box_on(image.grid))
            if not area.empty:
                tiles += [t for t in split(index, area, tiling.tile_size, segmentation.halo) if image.touches(t.core)]
        require_overlap(bool(tiles), images[0])
        return cls(tuple(images), stretch, segmentation, tuple(tiles), mask, given)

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
        return digest([image.version() for image in self.images], self.stretch, self.segmentation, self.tiles, layers)

    def cache(self, work_folder: str | None = None) -> contextlib.AbstractContextManager[TileCache]:
        return run_cache(self.key(), work_folder, len(self.tiles) >= _RESUMABLE_TILES)

    def grid(self, tile: Tile) -> Grid:
        return self.images[tile.image].grid

    def neighbours(self, tile: Tile) -> list[Tile]:
        return [other for other in self.tiles if other != tile and other.overlaps(tile)]
