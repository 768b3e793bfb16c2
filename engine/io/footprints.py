"""The footprints of a virtual mosaic's sources. Outside them GDAL returns 0, and wrongly reports it as valid."""

import os
from xml.etree import ElementTree  # nosec B405 - it reads only what GDAL has just written

import numpy as np
import pyogrio
import shapely
from affine import Affine
from rasterio import DatasetReader

from ..core.grid import apply_affine, parse_crs
from .datasets import grid_of, opened

_MAX_DEPTH = 8


def footprints(dataset: DatasetReader, depth: int = 0) -> list[shapely.Geometry | None]:
    """Each band's footprint, in pixel coordinates. None means the whole raster."""
    found: list[shapely.Geometry | None] = [None] * dataset.count
    if dataset.driver == "GTI" and dataset.name.lower().endswith((".gpkg", ".fgb")):
        meta, _, wkb, _ = pyogrio.raw.read(dataset.name, columns=[])
        found = [shapely.union_all(grid_of(dataset).to_pixels(shapely.from_wkb(wkb), parse_crs(meta["crs"])))] * len(
            found
        )
    elif dataset.driver == "VRT" and depth < _MAX_DEPTH:
        root = ElementTree.fromstring(dataset.tags(ns="xml:VRT")["xml:VRT"])  # nosec B314
        if (warped := root.find("GDALWarpOptions/SourceDataset")) is not None:
            found = [_warped(dataset, _path(dataset, warped), depth)] * len(found)
        else:
            found = [_of_band(dataset, band, depth) for band in root.findall("VRTRasterBand")]
    inner = shapely.box(0.5, 0.5, dataset.width - 0.5, dataset.height - 0.5)
    return [None if footprint is None or footprint.covers(inner) else footprint for footprint in found]


def _path(dataset: DatasetReader, name: ElementTree.Element) -> str:
    relative = name.get("relativeToVRT") == "1"
    return os.path.join(os.path.dirname(dataset.name), name.text or "") if relative else name.text or ""


def _of_band(dataset: DatasetReader, band: ElementTree.Element, depth: int) -> shapely.Geometry | None:
    parts = []
    for source in (child for child in band if child.tag.endswith("Source")):
        name, taken, placed = (source.find(tag) for tag in ("SourceFilename", "SrcRect", "DstRect"))
        if name is None or (taken is None) != (placed is None):
            return None
        part, path = None, _path(dataset, name)
        if placed is None or path.lower().endswith((".vrt", ".gti.gpkg", ".gti.fgb")):
            with opened(path) as inner:
                number = int(source.findtext("SourceBand", "1").removeprefix("mask,"))
                part = footprints(inner, depth + 1)[number - 1] or grid_of(inner).box.polygon
        if taken is not None and placed is not None:
            unit = shapely.box(0, 0, 1, 1)
            unit = unit if part is None else unit.intersection(apply_affine(~_from_unit(taken), np.array([part]))[0])
            part = apply_affine(_from_unit(placed), np.array([unit]))[0]
        parts.append(part)
    # Rounding leaves hairline gaps between tiles.
    return shapely.union_all(shapely.buffer(parts, 0.01, join_style="mitre")) if parts else None


def _from_unit(rectangle: ElementTree.Element) -> Affine:
    left, top, width, height = (float(rectangle.attrib[key]) for key in ("xOff", "yOff", "xSize", "ySize"))
    return Affine(width, 0, left, 0, height, top)


def _warped(dataset: DatasetReader, path: str, depth: int) -> shapely.Geometry | None:
    with opened(path) as source:
        if source.transform.is_identity:  # placed by control points
            return None
        grid = grid_of(source)
        outline = footprints(source, depth + 1)[0] or grid.box.polygon
    dense = shapely.segmentize(outline, max(grid.box.shape) / 32)
    return grid_of(dataset).to_pixels(grid.to_map(np.array([dense])), grid.crs)[0]
