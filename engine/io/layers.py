"""Reading a vector layer of any format. All vector input enters the engine here."""

import contextlib
import json
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.crs import CRS

from ...common.errors import EncodingError, SampleError
from ...common.paths import split_layer
from ...common.tables import match_name, read_table, read_text
from ..core.arrays import Array, Geometries
from ..core.grid import only_where, parse_crs

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_X_COLUMNS = ("x", "longitude", "easting", "lon", "long", "lng", "east", "point_x", "xcoord")
_Y_COLUMNS = ("y", "latitude", "northing", "lat", "north", "point_y", "ycoord")
_KML_SUFFIXES = (".kml", ".kmz")

warnings.filterwarnings("ignore", module="pyogrio")


@dataclass(frozen=True)
class Layer:
    """`geometries` are flat and valid, or None; `fields` hold Python values, None for NULL."""

    name: str
    crs: CRS | None
    geometries: Geometries
    fields: dict[str, list[Any]]

    def field_name(self, wanted: str) -> str:
        names = list(self.fields)
        index = match_name(wanted, names)
        if index is None:
            raise SampleError(
                f"{self.name} has no field '{wanted}'. Choose one of its fields: {', '.join(names) or 'it has none'}."
            )
        return names[index]

    def values(self, wanted: str) -> list[Any]:
        return self.fields[self.field_name(wanted)]

    def has(self, wanted: str) -> bool:
        return match_name(wanted, list(self.fields)) is not None


def layer_title(source: str) -> str:
    path, layer = split_layer(source)
    return f"{path.name} ({layer})" if layer else path.name


@contextlib.contextmanager
def reading(source: str) -> Iterator[None]:
    """Report GDAL's failures under the layer's name."""
    name, path = layer_title(source), split_layer(source)[0]
    if not source.startswith("/vsi") and not path.exists():
        raise SampleError(f"The layer {path} does not exist. Check the path.")
    try:
        yield
    except UnicodeDecodeError:
        raise EncodingError(
            f"{name} does not say which code page its text is in. Set the encoding option, for example to cp1252."
        ) from None
    except (DataSourceError, DataLayerError, LookupError) as error:
        cause = str(error).split(";")[0].rstrip(".")
        raise SampleError(
            f"{name} cannot be read as a vector layer: {cause}. Save it again, as a GeoPackage."
        ) from None


def only_layer(source: str) -> tuple[str, str]:
    """The path, and the name of the layer that is meant."""
    path, layer = split_layer(source)
    names = [name for name, geometry in pyogrio.list_layers(path) if geometry]
    if layer is None and len(names) == 1:
        return str(path), names[0]
    index = match_name(layer or path.stem, names)
    if index is None:
        raise SampleError(
            f"{path.name} has the layers {', '.join(names) or '(none with geometry)'}. "
            f"Name one, like {path.name}|layername=NAME."
        )
    return str(path), names[index]


def read_layer(
    source: str, crs: str | None = None, encoding: str | None = None, columns: Sequence[str] | None = None
) -> Layer:
    """Read a whole layer. `crs` overrides its own."""
    path, chosen = split_layer(source)
    suffix = path.suffix.lower()
    if suffix in TABLE_SUFFIXES:
        return _read_points_table(path, parse_crs(crs), encoding)
    with reading(source):
        if suffix in (".geojson", ".json"):
            parts = [pyogrio.raw.read(_clean_json(path, encoding), force_2d=True, columns=columns)]
        else:
            # Google Earth puts each folder in a layer of its own.
            whole_kml = suffix in _KML_SUFFIXES and chosen is None
            names = list(pyogrio.list_layers(path)[:, 0]) if whole_kml else [only_layer(source)[1]]
            codec = (encoding or _unmarked_shapefile_codec(path)) if suffix == ".shp" else None
            parts = [pyogrio.raw.read(path, name, force_2d=True, encoding=codec, columns=columns) for name in names]
    if not parts or parts[0][2] is None:
        raise SampleError(f"{layer_title(source)} has no geometry. Choose a layer of points, lines or polygons.")
    fields: dict[str, list[Any]] = {name: [] for meta, *_ in parts for name in meta["fields"]}
    for meta, _, geometries, values in parts:
        own = dict(zip(meta["fields"], values, strict=True))
        for name, column in fields.items():
            column += own[name].tolist() if name in own else [None] * len(geometries)
    geometries = from_wkb(np.concatenate([part[2] for part in parts]))
    return Layer(layer_title(source), parse_crs(crs or parts[0][0]["crs"]), geometries, fields)


def from_wkb(wkb: Array) -> Geometries:
    """Valid geometries, with None for what is missing, empty or beyond repair."""
    geometries = np.asarray(shapely.from_wkb(wkb, on_invalid="fix"))
    geometries[~np.isfinite(shapely.bounds(geometries)).all(axis=1)] = None
    broken = ~shapely.is_valid(geometries)
    geometries[broken] = shapely.make_valid(geometries[broken], method="structure")
    geometries[shapely.is_empty(geometries)] = None
    return geometries


def _clean_json(path: Path, encoding: str | None) -> bytes:
    try:
        content = json.loads(read_text(path, encoding))
    except json.JSONDecodeError as error:
        raise SampleError(
            f"{path.name}, line {error.lineno}: this is not valid GeoJSON ({error.msg}). Export it again."
        ) from None
    members = content.get("features") if isinstance(content, dict) else None
    for member in members if isinstance(members, list) else ():
        if isinstance(member, dict):
            member["type"] = "Feature"  # GDAL silently skips any other spelling
    return json.dumps(content).encode()


def _unmarked_shapefile_codec(path: Path) -> str | None:
    """UTF-8, strictly, for a Shapefile with neither a .cpg nor a code page in its header; GDAL would assume Latin-1."""
    sidecars = {file.suffix.lower(): file for file in path.parent.iterdir() if file.stem == path.stem}
    if ".cpg" in sidecars or ".dbf" not in sidecars:
        return None
    with sidecars[".dbf"].open("rb") as table:
        return "UTF-8" if table.read(30)[29:] == b"\0" else None


def _read_points_table(path: Path, crs: CRS | None, encoding: str | None) -> Layer:
    table = read_table(path, [_X_COLUMNS, _Y_COLUMNS], encoding)
    x_column, y_column = table.find(_X_COLUMNS) or 0, table.find(_Y_COLUMNS) or 0
    coordinates = np.array([table.numbers(x_column), table.numbers(y_column)], float).T
    points = only_where(~np.isnan(coordinates).any(axis=1), shapely.points(coordinates))
    if crs is None and re.match("lon|lng", table.header[x_column], re.IGNORECASE):
        crs = CRS.from_epsg(4326)
    fields = {name: [row[index] or None for row in table.rows] for index, name in enumerate(table.header) if name}
    return Layer(path.name, crs, points, fields)
