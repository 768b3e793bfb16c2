"""Finding the project's layers and their files, and listening to the project."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsMapLayer, QgsProject, QgsVectorLayer

from ...common.paths import split_layer


def path_of(layer: QgsMapLayer) -> Path:
    return Path(layer.source().partition("|")[0])


def same_file(one: Path | str, other: Path | str) -> bool:
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def layer_of(path: Path, table: str) -> QgsVectorLayer | None:
    """The project's layer that shows a table of a file. A layer that names no table shows the file's first."""
    for layer in QgsProject.instance().mapLayers().values():
        usable = isinstance(layer, QgsVectorLayer) and layer.isValid() and layer.isSpatial()
        if usable and layer.providerType() == "ogr" and same_file(path_of(layer), path):
            named = (split_layer(layer.source())[1] or "").partition("|")[0]
            if named in ("", table):
                return layer
    return None


def add_layer(layer: QgsVectorLayer, *, below: QgsMapLayer | None, visible: bool) -> QgsVectorLayer:
    """Add a layer to the project just below another, or else at the top."""
    project = QgsProject.instance()
    above = None if below is None else project.layerTreeRoot().findLayer(below)
    group = project.layerTreeRoot() if above is None else above.parent()
    project.addMapLayer(layer, False)
    node = group.insertLayer(0 if above is None else group.children().index(above) + 1, layer)
    node.setItemVisibilityChecked(visible)
    return layer


class Connections:
    """Slots that listen to the project or the canvas. These outlive the plugin, so the slots must be disconnected."""

    def __init__(self, *pairs: tuple[Any, Callable[..., object]]) -> None:
        self._pairs = pairs
        for signal, slot in pairs:
            signal.connect(slot)

    def disconnect(self) -> None:
        pairs, self._pairs = self._pairs, ()
        for signal, slot in pairs:
            signal.disconnect(slot)
