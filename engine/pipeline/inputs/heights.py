"""Height above ground in metres, on any grid: read directly, or computed as a surface model minus the ground."""

import functools
import itertools
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from affine import Affine

from ....common.errors import ImageError
from ...core import feedback
from ...core.arrays import Array, BandStack
from ...core.grid import Box, Grid
from ...features import ground
from ...io.height_units import metres_per_unit
from ...io.image import Image
from ...io.warping import covered, pixel_metres, read_floats, warped, warped_image
from ...io.windows import sample_windows

_LOWEST, _HIGHEST = -500, 9000  # metres. Values outside this range are undeclared nodata, such as -9999
_BLOCK = 512  # cells of estimated ground
# The side in metres, and the number, of the windows that show what kind of heights a file holds.
_WINDOW, _WINDOWS = 64, 16
_NEAR_ZERO, _OFFSET = 1.0, 2.0  # metres
_ESTIMATING = threading.Lock()


@dataclass(frozen=True)
class Elevation:
    """One band of heights. `version` stands for the files in comparisons."""

    image: Image = field(compare=False)
    metres: float
    version: str

    @classmethod
    def of(cls, image: Image) -> tuple["Elevation", str]:
        if len(image.roles) != 1:
            raise ImageError(
                f"{image.name} has {len(image.roles)} bands, so it is a picture and holds no heights. "
                "Choose the surface or ground model itself, which has one band."
            )
        metres, unit = metres_per_unit(image)
        return cls(image, metres, image.version()), unit

    def on(self, grid: Grid, box: Box) -> Array:
        return np.asarray(warped_image(self.image, grid, box, [0], self._in_metres)[0])

    def _in_metres(self, values: BandStack) -> BandStack:
        values *= np.float32(self.metres)
        values[(values <= _LOWEST) | (values >= _HIGHEST)] = np.nan
        return values

    @functools.cached_property
    def coarse(self) -> Image:
        """The image resampled to 1 m pixels, unless its pixels are larger already."""
        return self.image.resampled(1 / size) if (size := pixel_metres(self.image.grid)) < 1 else self.image

    def read_coarse(self, box: Box) -> Array:
        return self._in_metres(read_floats(self.coarse, box, [0])[0])


@dataclass(frozen=True)
class Heights:
    """The source of heights above ground: a surface, with or without a ground model.

    `offset` is how far `terrain` lies below the surface's bare ground, for example when their vertical datums differ.
    """

    surface: Elevation
    terrain: Elevation | None = None
    above_ground: bool = False
    offset: float = 0.0

    @classmethod
    def of(cls, height: Image, terrain: Image | None, grids: Sequence[Grid]) -> "Heights":
        """Detect and log whether `height` is a surface or heights above ground, from windows in the `grids`."""
        surface, unit = Elevation.of(height)
        coarse = surface.coarse
        side = max(round(_WINDOW / pixel_metres(coarse.grid)), 8)
        boxes = [box for _, box, _ in sample_windows([coarse], _WINDOWS, side, covered(coarse.grid, grids))]
        windows = [surface.read_coarse(box) for box in boxes]
        lows, highs = _ranges(windows)
        if not len(lows):
            raise ImageError(f"{height.name} holds no heights from {_LOWEST} to {_HIGHEST} m. Check its unit.")
        # Flat windows are ignored, because the sea is at zero in a surface model too.
        telling = lows[highs - lows > 0.1] if (highs - lows > 0.1).any() else lows
        above_ground = bool(np.mean(np.abs(telling) <= _NEAR_ZERO) >= 0.6)
        if terrain is not None:
            under, terrain_unit = Elevation.of(terrain)
            lows, highs = _ranges(
                [window - under.on(coarse.grid, box) for window, box in zip(windows, boxes, strict=True)]
            )
            if not (above_ground and len(lows) and abs(np.median(lows)) > _OFFSET):
                feedback.log(f"{height.name} is a surface model, in {unit}.")
                feedback.log(f"The ground model {terrain.name}, in {terrain_unit}, is subtracted from it.")
                return cls(surface, under, offset=_offset(lows, highs, height.name, terrain.name))
            feedback.warn(f"{terrain.name} is not used, because the ground is already taken out of {height.name}.")
        feedback.log(
            f"{height.name} holds heights above ground, in {unit}."
            if above_ground
            else f"{height.name} is a surface model, in {unit}. The ground under it is estimated."
        )
        return cls(surface, above_ground=above_ground)

    @property
    def images(self) -> list[Image]:
        return [model.image for model in (self.surface, self.terrain) if model]

    def version(self) -> str:
        files = [(model.version, model.metres) for model in (self.surface, self.terrain) if model]
        return repr((files, self.above_ground, self.offset))

    def on(self, grid: Grid, box: Box) -> Array:
        """Metres above ground, and NaN where the surface is unknown. A hole in the terrain gets estimated ground."""
        with feedback.timed("heights"):
            heights = self.surface.on(grid, box)
            if not self.above_ground:
                under = self.terrain.on(grid, box) + self.offset if self.terrain else np.full_like(heights, np.nan)
                if (wanting := np.isnan(under) & ~np.isnan(heights)).any():
                    cells = _ground_grid(self.surface)
                    np.copyto(under, warped(self._estimated, cells, grid, box)[0], where=wanting)
                heights -= under
            return np.maximum(heights, 0, out=heights)

    def _estimated(self, box: Box) -> BandStack:
        """The estimated ground. It is computed in fixed blocks, not in tiles, so that all tiles get the same values."""
        result = np.empty((1, *box.shape), np.float32)
        spans = (range(low // _BLOCK * _BLOCK, high, _BLOCK) for low, high in (box[::2], box[1::2]))
        for top, left in itertools.product(*spans):
            block = Box(top, left, top + _BLOCK, left + _BLOCK).clipped(_ground_grid(self.surface).box)
            common = block.clipped(box)
            with _ESTIMATING:
                result[0][common.within(box)] = _ground_block(self.surface, block)[common.within(block)]
        return result


def _ground_grid(surface: Elevation) -> Grid:
    grid = surface.coarse.grid
    return Grid(grid.transform @ Affine.scale(2), grid.crs, Box(0, 0, *((side + 1) // 2 for side in grid.box.shape)))


@functools.lru_cache(maxsize=24)
def _ground_block(surface: Elevation, block: Box) -> Array:
    grid = _ground_grid(surface)
    cell = pixel_metres(grid)
    window = block.grown(min(round(ground.REACH / cell), _BLOCK)).clipped(grid.box)
    # The lowest of four pixels is likely to be ground, even in a lane or in a gap between tree crowns.
    lowest = ground.halved(surface.read_coarse(Box(*(2 * edge for edge in window))), np.fmin)
    return ground.estimate_ground(lowest, cell)[block.within(window)].copy()


def _ranges(windows: Sequence[Array]) -> tuple[Array, Array]:
    """The low and the high end of each window that holds anything."""
    ends = [np.nanpercentile(window, (3, 99)) for window in windows if not np.isnan(window).all()]
    lows, highs = np.reshape(ends, (-1, 2)).T
    return lows, highs


def _offset(lows: Array, highs: Array, surface: str, terrain: str) -> float:
    """The vertical offset between the two models, from the ranges of surface minus terrain, which should start at 0."""
    if not len(lows) or abs(offset := float(np.median(lows))) <= _OFFSET:
        return 0.0
    if offset < 0 and np.abs(np.median(highs)) <= _NEAR_ZERO:
        raise ImageError(f"{terrain} lies above {surface}. Give the surface model as Height, the ground as Terrain.")
    if np.ptp(np.percentile(lows, (25, 75))) > _OFFSET:
        feedback.warn(
            f"The lowest places of {surface} are about {offset:+.0f} m from {terrain}. "
            "Unless the whole area is dense forest, check that both have the same unit and vertical datum."
        )
        return 0.0
    feedback.warn(
        f"Bare ground in {surface} is {offset:+.1f} m from {terrain} throughout, as when vertical datums differ. "
        "This offset is subtracted."
    )
    return offset
