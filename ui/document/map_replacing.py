"""Putting a new map in the place of the old, under a layer that stays in the project."""

from __future__ import annotations

import shutil
from pathlib import Path

from qgis.core import QgsDataProvider, QgsProject, QgsVectorLayer

from ...common.errors import OutputError
from ...common.map_style import STYLE_NAME
from ..bridge.database import connect, table_names
from ..bridge.files import free_path
from ..bridge.project import path_of
from ..bridge.tables import finish_drawing, release


def holds_more_than_the_map(path: Path) -> bool:
    """Whether the user has stored other layers or styles in a map's file."""
    tables = table_names(path)
    if "layer_styles" not in tables:
        return len(tables) != 1
    with connect(path) as database:
        return len(tables) != 2 or any(
            name != STYLE_NAME for (name,) in database.run("SELECT styleName FROM layer_styles")
        )


def put_in_place(new: Path, path: Path, layer: QgsVectorLayer | None) -> Path:
    """Move `new` to `path`, or to a free name beside it if something else holds that file. Returns where it went.

    `layer` shows the new file afterwards.
    """
    partial = path.with_name(f".{path.name}.part")
    try:
        shutil.move(str(new), partial)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise OutputError.writing(path, error) from None
    if layer is not None:
        finish_drawing(cancel=True)
        release(layer)
        _point_at(layer, "Polygon?crs=EPSG:4326", "memory")  # Closes the file. Without a CRS, QGIS may ask.
    try:
        if not _replaced(partial, path):
            path = partial.rename(free_path(path.parent, path.stem, path.suffix))
    finally:
        if layer is not None:
            _point_at(layer, str(path), "ogr")
    return path


def _replaced(new: Path, path: Path) -> bool:
    layers = QgsProject.instance().mapLayers().values()
    # A write-ahead log shows that the file is open somewhere, and would damage the new one.
    if path.with_name(f"{path.name}-wal").exists() or any(path_of(layer) == path for layer in layers):
        return False
    try:
        new.replace(path)
    except PermissionError:  # Windows, with the file open in another program
        return False
    return True


def _point_at(layer: QgsVectorLayer, source: str, provider: str) -> None:
    layer.removeSelection()
    layer.setDataSource(source, layer.name(), provider, QgsDataProvider.ProviderOptions())
