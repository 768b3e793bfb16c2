"""Tables of a GeoPackage that QGIS reads and writes while it draws them."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path
from typing import Callable

from qgis import utils
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsProject,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ...common.errors import OutputError
from ...common.paths import join_layer, split_layer

_HELD = "clickcover_held"


def open_table(path: Path, table: str, title: str = "") -> QgsVectorLayer:
    options = QgsVectorLayer.LayerOptions(False)
    options.skipCrsValidation = True
    return QgsVectorLayer(join_layer(path, table), title or table, "ogr", options)


def create_table(path: Path, table: str, definition: str, crs: QgsCoordinateReferenceSystem) -> None:
    """Add a table, unless the file has it. `definition` is that of a memory layer."""
    if path.exists() and open_table(path, table).isValid():
        return
    template, options = QgsVectorLayer(definition, table, "memory"), QgsVectorFileWriter.SaveVectorOptions()
    template.setCrs(crs)
    options.driverName, options.layerName = "GPKG", table
    # To keep its count of rows, GDAL changes the file's triggers at each write, which can turn a reader away.
    options.datasourceOptions = ["ADD_GPKG_OGR_CONTENTS=NO"]
    if path.exists():
        options.actionOnExistingFile = QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwriteLayer
    failed, reason = QgsVectorFileWriter.writeAsVectorFormatV3(
        template, str(path), QgsCoordinateTransformContext(), options
    )[:2]
    if failed:
        raise OutputError.writing(path, OSError(reason))


def hold(layer: QgsVectorLayer, first: Callable[[Path], None] | None = None) -> None:
    """Keep a layer's file open for writing, for as long as the layer reads it.

    QGIS turns SQLite's write-ahead log on for a write and off after it. A reader that meets the switch fails, or
    finds no features. Held, the file switches once, and the readers are opened anew. `first` may change
    the file just before, while nothing reads it.
    """
    if not layer.isValid() or layer.dataProvider().property(_HELD):
        return
    for canvas in utils.iface.mapCanvases() if utils.iface else ():
        canvas.waitWhileRendering()
    path, loaded = split_layer(layer.source())[0], QgsProject.instance().mapLayers().values()
    if first:
        first(path)
    sharing = [other for other in loaded if split_layer(other.source())[0] == path and other.providerType() == "ogr"]
    providers = [own.dataProvider() for own in (layer, *sharing) if own.isValid()]
    for provider in providers:  # from QGIS 3.24, an idle reader cannot even be closed cleanly after the switch
        provider.reloadData()
    for provider in providers:
        if not provider.property(_HELD) and provider.enterUpdateMode():
            provider.setProperty(_HELD, True)
            provider.reloadData()
    # QGIS lends its old connections to new readers, unless the log is newer than the last that it opened.
    with contextlib.suppress(OSError):
        log = Path(f"{path}-wal")
        later = log.stat().st_mtime + 0.01
        os.utime(log, (later, later))


def stop_counting(path: Path) -> None:
    """Make an older file like those of `create_table`. GDAL's count of rows is only a cache."""
    from osgeo import ogr

    with contextlib.suppress(RuntimeError):
        file = ogr.Open(str(path))
        query = "SELECT type, name FROM sqlite_master WHERE sql LIKE '%gpkg_ogr_contents%' ORDER BY type DESC"
        rows = file and file.ExecuteSQL(query)
        if rows is None:
            return
        parts = [(row["type"], row["name"].replace('"', '""')) for row in rows]
        file.ReleaseResultSet(rows)
        file = ogr.Open(str(path), update=True) if parts else None
        if file is not None:
            file.StartTransaction()
            for kind, name in parts:
                file.ExecuteSQL(f'DROP {kind} IF EXISTS "{name}"')
            file.CommitTransaction()


def release(layer: QgsVectorLayer) -> None:
    """Undo `hold`, and close the layer's idle readers, so that its file can be replaced."""
    provider = layer.dataProvider()
    if provider.property(_HELD):
        provider.setProperty(_HELD, False)
        provider.leaveUpdateMode()
    provider.reloadData()


def require(written: bool, path: Path) -> None:
    if not written:
        raise OutputError.writing(path, OSError("QGIS could not change it"))


class Notes:
    """Short texts by key, in the table `notes`. A file without that table has none."""

    def __init__(self, path: Path) -> None:
        self._path = path
        table = open_table(path, "notes")
        known = table.isValid() and {"key", "value"} <= set(table.fields().names())
        self._values = {str(row["key"]): str(row["value"] or "") for row in table.getFeatures()} if known else {}

    def get(self, key: str) -> str:
        return self._values.get(key, "")

    def set(self, **values: str) -> None:
        new = {key: value for key, value in values.items() if value != self.get(key)}
        if not new:
            return
        create_table(self._path, "notes", "None?field=key:string&field=value:string(0)", QgsCoordinateReferenceSystem())
        table = open_table(self._path, "notes")
        require(table.isValid(), self._path)
        provider, old = table.dataProvider(), [row.id() for row in table.getFeatures() if row["key"] in new]
        rows = [QgsFeature(provider.fields()) for _ in new]
        for row, (key, value) in zip(rows, new.items()):
            row["key"], row["value"] = key, value
        require(provider.addFeatures(rows)[0] and provider.deleteFeatures(old), self._path)
        self._values.update(new)
