"""Tables and spreadsheets whose rows have a place: two columns of coordinates, or one of well-known text."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyogrio
import shapely
from rasterio.crs import CRS

from ...common.errors import SampleError
from ...common.tables import Table, find_table, read_table
from ..core.arrays import Geometries
from ..core.grid import only_where

_X_COLUMNS = ("x", "longitude", "easting", "lon", "long", "lng", "east", "point_x", "xcoord")
_Y_COLUMNS = ("y", "latitude", "northing", "lat", "north", "point_y", "ycoord")
_WKT_COLUMNS = ("wkt", "geometry", "geom", "wkt_geom")
_Contents = tuple[CRS | None, Geometries, dict[str, list[str | None]]]


def from_text(path: Path, crs: CRS | None, encoding: str | None) -> _Contents:
    try:
        return _contents(read_table(path, [_X_COLUMNS, _Y_COLUMNS], encoding), crs)
    except SampleError as error:
        try:
            table = read_table(path, [_WKT_COLUMNS], encoding)
        except SampleError:
            raise error from None
    return _contents(table, crs)


def from_sheets(path: str, sheets: Sequence[str], title: str, crs: CRS | None) -> _Contents:
    """The first of the sheets that has such columns, under any title rows."""
    as_typed = {"HEADERS": "DISABLE", "FIELD_TYPES": "STRING"} if path.lower().endswith((".xlsx", ".ods")) else {}
    for sheet in sheets:
        meta, _, _, columns = pyogrio.raw.read(path, sheet, read_geometry=False, **as_typed)
        cells = (["" if cell is None else str(cell) for cell in row] for row in zip(*columns, strict=True))
        rows = list(enumerate([list(meta["fields"]), *cells], not as_typed))
        if table := find_table(title, rows, [_X_COLUMNS, _Y_COLUMNS]) or find_table(title, rows, [_WKT_COLUMNS]):
            return _contents(table, crs)
    raise SampleError(f"{title} has no geometry, and no columns named x and y, or longitude and latitude. Name them.")


def _contents(table: Table, crs: CRS | None) -> _Contents:
    fields = {name: [row[index] or None for row in table.rows] for index, name in enumerate(table.header) if name}
    x_column, y_column = table.find(_X_COLUMNS), table.find(_Y_COLUMNS)
    if x_column is None or y_column is None:
        texts = np.array([row[table.find(_WKT_COLUMNS) or 0] or None for row in table.rows], object)
        return crs, shapely.make_valid(shapely.force_2d(shapely.from_wkt(texts, on_invalid="ignore"))), fields
    coordinates = np.array([table.numbers(x_column), table.numbers(y_column)], float).T
    if crs is None and re.match("lon|lng", table.header[x_column], re.IGNORECASE):
        crs = CRS.from_epsg(4326)
    return crs, only_where(~np.isnan(coordinates).any(axis=1), shapely.points(coordinates)), fields
