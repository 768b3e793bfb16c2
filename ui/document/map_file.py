"""Putting a new map in the place of the old, under a layer that stays in the project."""

from __future__ import annotations

import shutil
from pathlib import Path

from qgis.core import QgsDataProvider, QgsProject, QgsProviderRegistry, QgsVectorLayer

from ...common.errors import OutputError
from ..bridge.tables import release
from .sample_files import free_path, path_of


def holds_other_layers(path: Path) -> bool:
    layers = QgsProviderRegistry.instance().providerMetadata("ogr").querySublayers(str(path))
    return len([layer for layer in layers if layer.name() != "layer_styles"]) > 1


def put_in_place(new: Path, path: Path, layer: QgsVectorLayer | None) -> Path:
    """Move `new` to `path`, or to a free name beside it if something else holds that file. Returns where it went.

    `layer` shows the new file afterwards. The canvas must not be drawing it.
    """
    partial = path.with_name(f".{path.name}.part")
    try:
        shutil.move(str(new), partial)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise OutputError.writing(path, error) from None
    if layer is not None:
        release(layer)
        _point_at(layer, "Polygon?crs=EPSG:4326", "memory")  # lets go of the file; without a CRS, QGIS might ask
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
