"""One raster file: its bands' roles, and which of its pixels are void."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from rasterio.crs import CRS
from rasterio.enums import ColorInterp, MaskFlags, Resampling
from rasterio.errors import NodataShadowWarning, NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from ...common.errors import ImageError
from ...common.limits import MAX_BANDS
from ..core import bands, feedback
from ..core.arrays import Array, BandStack, Mask
from ..core.grid import Box, Grid

warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)
warnings.filterwarnings("ignore", category=NodataShadowWarning)

# No measurement is this large: such values are nodata that nobody tagged.
_ABSURD = 1e30


@contextmanager
def opened(path: str) -> Iterator[Any]:
    """A dataset of its own for each read, which is safe on threads and keeps GDAL's block cache empty."""
    name = Path(path).name
    if not path.startswith("/vsi") and not Path(path).exists():
        raise ImageError(f"The image {path} does not exist. Check the path.")
    try:
        with rasterio.Env(GDAL_ERROR_ON_LIBJPEG_WARNING=True, GDAL_CACHEMAX=128 << 20), rasterio.open(path) as dataset:
            yield dataset
    except RasterioError as error:
        cause = str(error.__cause__ or error).rstrip(".")
        raise ImageError(
            f"{name} cannot be read as an image: {cause}. It may be damaged or cut short; "
            "copy it again, or save it as a GeoTIFF."
        ) from None


@dataclass(frozen=True)
class Raster:
    path: str
    files: tuple[str, ...]  # with its sidecars, and the sources of a VRT
    grid: Grid
    indexes: tuple[int, ...]  # of the bands in use, counted from 1
    roles: tuple[str, ...]
    dtype: str
    nodata: tuple[float | None, ...]
    alpha: int | None
    has_mask: bool
    palette: Array | None  # (entries, 4)
    roles_assumed: bool

    @classmethod
    def open(cls, path: str, roles_text: str | None = None, crs: CRS | None = None) -> "Raster":
        name = Path(path).name
        with opened(path) as dataset:
            _refuse_unusable(dataset, name)
            palette = _palette(dataset)
            named = [_named_role(dataset, index, name) for index in range(dataset.count)]
            if palette is not None:
                roles, assumed = [bands.RED], False
            elif roles_text:
                roles, assumed = bands.parse_roles(roles_text, dataset.count, name), False
            else:
                roles, assumed = bands.complete_roles(named, dataset.dtypes[0] == "uint8")
            used = [index for index, role in enumerate(roles) if role not in (bands.ALPHA, bands.SKIP)]
            flags = dataset.mask_flag_enums[0]
            return cls(
                path,
                tuple(file for file in dataset.files if not file.endswith((".aux.xml", ".ovr"))),
                grid_of(dataset, crs),
                tuple(index + 1 for index in used),
                tuple(roles[index] for index in used) if palette is None else (bands.RED, bands.GREEN, bands.BLUE),
                "uint8" if palette is not None else np.result_type(*(dataset.dtypes[index] for index in used)).name,
                tuple(dataset.nodatavals[index] for index in used),
                roles.index(bands.ALPHA) + 1 if bands.ALPHA in roles else None,
                MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags,
                palette,
                assumed,
            )

    def read(self, window: Window, shape: tuple[int, int]) -> tuple[BandStack, Mask]:
        """The values of a window, resampled to `shape`, and where they are valid.

        A pixel is void only where every band is. A float band that is missing on its own reads as NaN.
        """
        smooth = Resampling.average if window.width > shape[1] else Resampling.bilinear
        with opened(self.path) as dataset, feedback.timed("decoding"):
            resampling = smooth if self.palette is None else Resampling.nearest
            how = {"window": window, "out_shape": shape, "resampling": resampling}
            if len({dataset.dtypes[index - 1] for index in self.indexes}) == 1:
                values = dataset.read(list(self.indexes), **how)
            else:
                values = np.stack([dataset.read(index, **how).astype(self.dtype) for index in self.indexes])
            valid = self._measured(values)
            if self.alpha:
                valid &= dataset.read(self.alpha, window=window, out_shape=shape) != 0
            if self.has_mask:
                valid &= dataset.read_masks(1, window=window, out_shape=shape) != 0
        if self.palette is None:
            return values, valid
        colours = self.palette.T[:, np.minimum(values[0], len(self.palette) - 1)]
        return colours[:3], valid & (colours[3] != 0)

    def _measured(self, values: BandStack) -> Mask:
        is_float = values.dtype.kind == "f"
        if not is_float and None in self.nodata:
            return np.ones(values.shape[1:], bool)
        valid = np.zeros(values.shape[1:], bool)
        for band, nodata in zip(values, self.nodata, strict=True):
            present = np.abs(band) < _ABSURD if is_float else np.ones(band.shape, bool)
            if nodata is not None and abs(nodata) < _ABSURD:
                present &= band != nodata
            if is_float:
                band[~present] = np.nan
            valid |= present
        return valid


def grid_of(dataset: Any, crs: CRS | None = None) -> Grid:
    # QGIS draws an image without georeferencing below the x axis, so clicks made on it have negative y.
    transform = Affine.scale(1, -1) if dataset.transform.is_identity and not dataset.crs else dataset.transform
    return Grid(transform, crs or dataset.crs or None, Box(0, 0, dataset.height, dataset.width))


def _refuse_unusable(dataset: Any, name: str) -> None:
    if dataset.count == 0:
        raise ImageError(f"{name} holds several data sets and no bands of its own. Export one of them as a GeoTIFF.")
    if dataset.count > MAX_BANDS:
        raise ImageError(f"{name} has {dataset.count} bands, and ClickCover takes {MAX_BANDS} at most. Export fewer.")
    if any("complex" in dtype for dtype in dataset.dtypes):
        raise ImageError(
            f"{name} has the data type {dataset.dtypes[0]}. Convert its complex values to amplitude first."
        )
    if dataset.transform.is_identity and (dataset.gcps[0] or dataset.rpcs):
        raise ImageError(f"{name} is placed by control points only; warp it first (Raster > Projections > Warp).")
    if dataset.transform.is_degenerate:
        raise ImageError(f"{name} has a pixel size of zero. Georeference it again.")


def _palette(dataset: Any) -> Array | None:
    if dataset.colorinterp[0] != ColorInterp.palette or dataset.count > 1:
        return None
    entries = dataset.colormap(1)
    return np.array([entries[index] for index in range(len(entries))], np.uint8)


def _named_role(dataset: Any, index: int, name: str) -> str | None:
    tag = dataset.colorinterp[index]
    tagged = None if tag == ColorInterp.gray else bands.role_named(tag.name)
    role = bands.role_named(dataset.descriptions[index]) or tagged
    if role == bands.ALPHA and (dataset.count == 1 or not _looks_like_transparency(dataset, index + 1)):
        feedback.log(
            f"Band {index + 1} of {name} is tagged as transparency but holds measurements, so it is used as a band."
        )
        return None
    return role


def _looks_like_transparency(dataset: Any, band: int) -> bool:
    """Transparency is all or nothing, but for a feathered rim."""
    size = 256
    rows, columns = ({step * max(side - size, 0) // 3 for step in range(4)} for side in dataset.shape)
    windows = [Window(column, row, size, size) for row in rows for column in columns]
    values = np.concatenate([dataset.read(band, window=window).ravel() for window in windows])
    shown = values[values != 0]
    return len(shown) == 0 or bool(np.mean(shown == shown.max()) > 0.5)
