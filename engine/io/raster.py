"""One raster file: its bands' roles, its values, and which of them are void."""

from dataclasses import dataclass

import numpy as np
import shapely
from affine import Affine
from rasterio import DatasetReader
from rasterio.crs import CRS
from rasterio.enums import ColorInterp, MaskFlags, Resampling
from rasterio.windows import Window

from ...common.errors import ImageError
from ...common.limits import MAX_BANDS
from ...common.paths import title_of
from ..core import bands, feedback
from ..core.arrays import Array, BandStack, Mask
from ..core.grid import Box, Grid, apply_affine
from ..core.rasterize import burn
from .datasets import grid_of, opened
from .footprints import footprints

# No measurement is this large, so such values are undeclared nodata.
_ABSURD = 1e30


@dataclass(frozen=True)
class Band:
    """One band of a raster file. A measurement is `scale` times the stored value plus `offset`."""

    index: int  # from 1
    role: str
    dtype: str
    nodata: float | None
    has_mask: bool  # whether it has a mask that is not shared with the other bands
    footprint: shapely.Geometry | None
    scale: float
    offset: float

    @property
    def saturates(self) -> bool:
        """In a photograph whose nodata is 255, one band at 255 is bright, not missing."""
        return self.dtype == "uint8" and self.nodata == 255 and self.role not in (bands.HEIGHT, bands.OTHER)


@dataclass(frozen=True)
class Raster:
    """An opened raster file's description: its grid, its bands and its masks."""

    path: str
    name: str
    files: tuple[str, ...]  # with its sidecars, and the sources of a VRT
    grid: Grid
    file_roles: tuple[str, ...]  # of all its bands
    used: tuple[Band, ...]
    has_mask: bool
    palette: Array | None  # (entries, 4)
    roles_assumed: bool

    @classmethod
    def open(cls, path: str, roles_text: str | None = None, crs: CRS | None = None, name: str = "") -> "Raster":
        name = name or title_of(path)
        with opened(path, name) as dataset:
            _refuse_unusable(dataset, name)
            palette = _palette(dataset)
            named = [_named_role(dataset, index, name) for index in range(dataset.count)]
            if palette is not None:
                roles, assumed = [bands.OTHER], False
            elif roles_text:
                roles, assumed = bands.parse_roles(roles_text, dataset.count, name), False
            else:
                roles, assumed = bands.complete_roles(named, dataset.dtypes[0] == "uint8")
            flags, indexes = dataset.mask_flag_enums, dataset.indexes
            about = dataset.dtypes, dataset.nodatavals, [not band_flags for band_flags in flags], footprints(dataset)
            every = map(Band, indexes, roles, *about, [scale or 1.0 for scale in dataset.scales], dataset.offsets)
            used = tuple(band for band in every if band.role not in (bands.ALPHA, bands.SKIP))
            files = tuple(file for file in dataset.files if not file.endswith((".aux.xml", ".ovr")))
            has_mask = MaskFlags.per_dataset in flags[0] and MaskFlags.alpha not in flags[0]
            return cls(path, name, files, grid_of(dataset, crs), tuple(roles), used, has_mask, palette, assumed)

    @property
    def roles(self) -> tuple[str, ...]:
        return tuple(band.role for band in self.used) if self.palette is None else (bands.RED, bands.GREEN, bands.BLUE)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*(band.dtype for band in self.used)) if self.palette is None else np.dtype(np.uint8)

    def read(self, window: Window, shape: tuple[int, int], *, scaled: bool, holes: bool) -> tuple[BandStack, Mask]:
        """The values of a window, resampled to `shape`, and where they are valid.

        A pixel is void only where every band is. A band that is missing on its own reads as NaN: always if it holds
        floats, and with `holes` in any case.
        """
        smooth = Resampling.average if window.width > shape[1] else Resampling.bilinear
        with opened(self.path, self.name) as dataset, feedback.timed("decoding"):
            where = {"window": window, "out_shape": shape}
            how = {**where, "resampling": smooth if self.palette is None else Resampling.nearest}
            if len({band.dtype for band in self.used}) == 1:
                values = dataset.read([band.index for band in self.used], **how)
            else:
                values = np.stack([dataset.read(band.index, **how).astype(self.dtype) for band in self.used])
            present = np.array([_present(dataset, *pair, window) for pair in zip(self.used, values, strict=True)])
            valid = np.asarray(present.any(axis=0))
            if bands.ALPHA in self.file_roles:
                valid &= dataset.read(self.file_roles.index(bands.ALPHA) + 1, **where) != 0
            if self.has_mask:
                valid &= dataset.read_masks(1, **where) != 0
        if self.palette is not None:
            colours = self.palette.T[:, np.minimum(values[0], len(self.palette) - 1)]
            return colours[:3], valid & (colours[3] != 0)
        missing, exact = ~present, np.result_type(values.dtype, np.float32)
        if values.dtype.kind != "f":
            missing &= valid
            missing[[band.saturates or not holes for band in self.used]] = False
        if missing.any():
            values = np.where(missing, np.array(np.nan, exact), values)
        if scaled and any((band.scale, band.offset) != (1, 0) for band in self.used):
            scales, offsets = np.array([(band.scale, band.offset) for band in self.used], exact).T[..., None, None]
            values = values * scales + offsets
        return values, valid


def _present(dataset: DatasetReader, band: Band, plane: Array, window: Window) -> Mask:
    is_float = band.dtype.startswith("float")
    present = np.abs(plane) < _ABSURD if is_float else np.ones(plane.shape, bool)
    if band.nodata is not None and abs(band.nodata) < _ABSURD:
        present &= plane != (np.array(band.nodata, band.dtype) if is_float else band.nodata)
    if band.has_mask:
        present &= dataset.read_masks(band.index, window=window, out_shape=plane.shape) != 0
    if band.footprint is not None:
        zoom = Affine.scale(plane.shape[1] / window.width, plane.shape[0] / window.height)
        shown = apply_affine(zoom @ Affine.translation(-window.col_off, -window.row_off), np.array([band.footprint]))
        present &= burn(shown[~shapely.is_empty(shown)], Box(0, 0, *plane.shape)) > 0
    return np.asarray(present)


def _refuse_unusable(dataset: DatasetReader, name: str) -> None:
    if dataset.count == 0:
        raise ImageError(f"{name} holds several data sets. Name one of them: {' or '.join(dataset.subdatasets[:8])}")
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


def _palette(dataset: DatasetReader) -> Array | None:
    if dataset.colorinterp[0] != ColorInterp.palette or dataset.count > 1:
        return None
    entries = dataset.colormap(1)
    return np.array([entries[index] for index in range(len(entries))], np.uint8)


def _named_role(dataset: DatasetReader, index: int, name: str) -> str | None:
    tag = dataset.colorinterp[index]
    tagged = None if tag == ColorInterp.gray else bands.role_named(tag.name)
    role = bands.role_named(dataset.descriptions[index]) or tagged
    if role == bands.ALPHA and (dataset.count == 1 or not _looks_like_transparency(dataset, index + 1)):
        feedback.log(
            f"Band {index + 1} of {name} is tagged as transparency but holds measurements, so it is used as a band."
        )
        return None
    return role


def _looks_like_transparency(dataset: DatasetReader, band: int) -> bool:
    """Whether a band is really alpha: most of its non-zero pixels have its highest value, except at a soft edge."""
    size = 256
    rows, columns = ({step * max(side - size, 0) // 3 for step in range(4)} for side in dataset.shape)
    windows = [Window(column, row, size, size) for row in rows for column in columns]
    values = np.concatenate([dataset.read(band, window=window).ravel() for window in windows])
    shown = values[values != 0]
    return len(shown) == 0 or bool(np.mean(shown == shown.max()) > 0.5)
