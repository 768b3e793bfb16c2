"""Which rasters a path names: itself, the images in a folder or an archive, or one image kept as a file per band."""

import html
import os
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from rasterio import dtypes
from rasterio.crs import CRS

from ...common.errors import ImageError
from ...common.paths import title_of
from ..core import bands, feedback
from . import archives
from .datasets import opened
from .raster import Raster

_SUFFIXES = (".tif", ".tiff", ".jp2", ".img", ".png", ".jpg", ".jpeg")
_OTHER_SUFFIXES = (".vrt", ".gpkg", ".nc", ".ntf", ".bil", ".bsq", ".dat", ".asc", ".gz")


def open_rasters(path: str, roles: str | None, crs: CRS | None) -> list[Raster]:
    files = _files(path)
    by_ground: dict[object, list[str]] = defaultdict(list)
    for file in files if len(files) > 1 else ():
        with opened(file) as dataset:
            ground = dataset.crs, tuple(f"{edge:.9g}" for edge in dataset.bounds)
            by_ground[ground if dataset.count == 1 else file].append(file)
    rasters = []
    for group in list(by_ground.values()) or [files]:
        named = [bands.role_named(Path(title_of(file)).stem) for file in group]
        # Two unnamed files may as well be two dates of one band.
        if len(group) > 2 or len({role for role in named if role}) == 2:
            feedback.log(f"{title_of(path)}: {', '.join(map(title_of, group))} are taken as the bands of one image.")
            rasters.append(Raster.open(_stacked(group, named), roles, crs, title_of(path)))
        else:
            rasters += [Raster.open(file, roles, crs) for file in group]
    return rasters


def _files(path: str) -> list[str]:
    is_folder = os.path.isdir(path)
    inside = (
        sorted(str(entry) for entry in Path(path).iterdir() if entry.name[0] != ".")
        if is_folder
        else archives.members(path)
    )
    if inside is None:
        return [path]
    if files := [file for file in inside if file.lower().endswith(_SUFFIXES)]:
        return files
    with suppress(ImageError), opened(path):  # some formats are folders
        return [path]
    if not is_folder and (files := [file for file in inside if file.lower().endswith(_OTHER_SUFFIXES)]):
        return files
    kind = "folder" if is_folder else "archive"
    raise ImageError(f"The {kind} {path} holds no image ({', '.join(_SUFFIXES)}). Choose another.")


def _stacked(files: list[str], roles: list[str | None]) -> str:
    """The text of a VRT with each file as a band, on the finest of their grids."""
    found = []
    for file, role in zip(files, roles, strict=True):
        with opened(file) as dataset:
            kind = dtypes.typename_fwd[dtypes.dtype_rev[dataset.dtypes[0]]]
            about = f"<Description>{role or html.escape(dataset.descriptions[0] or '')}</Description>"
            about += f"<Scale>{dataset.scales[0]!r}</Scale><Offset>{dataset.offsets[0]!r}</Offset>"
            about += "" if dataset.nodata is None else f"<NoDataValue>{dataset.nodata!r}</NoDataValue>"
            found.append((dataset.shape, dataset.transform, dataset.crs, kind, about))
    (rows, columns), transform, crs, _, _ = max(found, key=lambda entry: entry[0])
    text = f'<VRTDataset rasterXSize="{columns}" rasterYSize="{rows}">'
    text += f"<SRS>{html.escape(crs.to_wkt())}</SRS>" if crs else ""
    text += "" if transform.is_identity else f"<GeoTransform>{','.join(map(repr, transform.to_gdal()))}</GeoTransform>"
    for number, (file, (shape, _, _, kind, about)) in enumerate(zip(files, found, strict=True), 1):
        text += (
            f'<VRTRasterBand band="{number}" dataType="{kind}">{about}<SimpleSource resampling="bilinear">'
            f"<SourceFilename>{html.escape(file)}</SourceFilename><SourceBand>1</SourceBand>"
            f'<SrcRect xOff="0" yOff="0" xSize="{shape[1]}" ySize="{shape[0]}"/>'
            f'<DstRect xOff="0" yOff="0" xSize="{columns}" ySize="{rows}"/></SimpleSource></VRTRasterBand>'
        )
    return text + "</VRTDataset>"
