"""What the panel's tabs work on: one image, with its samples file, its map and its validation points."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...common.classes import LandClass
from ...common.errors import OutputError
from ..bridge import styles
from . import map_classes, map_file, sample_files
from .sample_files import free_path, layer_of, path_of
from .sample_store import SampleStore


class Workspace(QObject):
    """The samples file's notes name the map and the points, so they are found again without a saved project.

    `switched`: another image or project, so whatever was shown of the last must go.
    `map_replaced`: the map has a new file, with new feature ids.
    """

    changed = pyqtSignal()
    switched = pyqtSignal()
    map_replaced = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas = canvas
        self.image: QgsRasterLayer | None = None
        self.store: SampleStore | None = None
        self.map: QgsVectorLayer | None = None
        self.points: QgsVectorLayer | None = None
        self._classes: list[LandClass] = []
        project = QgsProject.instance()
        self._connections = [
            (project.layersWillBeRemoved["QStringList"], self._layers_leaving),
            (project.layersAdded, self._layers_added),
            (project.cleared, self._cleared),
            (project.layerTreeRoot().visibilityChanged, self._visibility_changed),
        ]
        for signal, slot in self._connections:
            signal.connect(slot)

    def shut_down(self) -> None:
        for signal, slot in self._connections:
            signal.disconnect(slot)
        self.choose_image(None)

    def choose_image(self, image: QgsRasterLayer | None) -> None:
        if image is not self.image:
            self.image = image
            self._close()

    def open_samples(self, create: bool = True) -> None:
        """Open the image's samples, and bring its map and points back if they come from an earlier day."""
        if self.store is not None or self.image is None:
            return
        returning = sample_files.samples_layer(self.image) is None
        self.store = sample_files.open_samples(self.image, create)
        if self.store is None:
            return
        self._classes = self.store.classes
        self.store.changed.connect(self._samples_changed)
        for path in filter(None, map(self._noted, ("map", "points") if returning else ())):
            if layer_of(path) is None and (layer := QgsVectorLayer(str(path), path.stem)).isValid():
                if path == self._noted("map"):
                    styles.by_class(layer, self.store.classes)
                self._add(layer, visible=False)
        self._find_layers()

    def file(self, name: str, suffix: str) -> Path:
        """A path beside the samples, such as `zurich-map.gpkg`."""
        path = self._store().path
        return path.with_name(f"{path.stem.removesuffix('-samples')}-{name}{suffix}")

    @property
    def accuracy(self) -> dict[str, Any] | None:
        """The figures of `assess`, if they were measured on the present map."""
        try:
            return dict(json.loads(self.store.notes.get("accuracy"))) if self.store and self.map is not None else None
        except (TypeError, ValueError):
            return None

    def set_accuracy(self, figures: dict[str, Any] | None) -> None:
        self._store().notes.set(accuracy=json.dumps(figures) if figures else "")
        self.changed.emit()

    @property
    def map_visible(self) -> bool:
        node = QgsProject.instance().layerTreeRoot().findLayer(self.map) if self.map is not None else None
        return node is not None and bool(node.isVisible())

    def show_map(self, visible: bool) -> None:
        node = QgsProject.instance().layerTreeRoot().findLayer(self.map) if self.map is not None else None
        if node is not None and visible:
            node.setItemVisibilityCheckedParentRecursive(True)
        elif node is not None:
            node.setItemVisibilityChecked(False)

    def check_map_replaceable(self) -> None:
        if self.map is not None and self.map.isEditable():
            raise OutputError(f"{self.map.name()} is being edited. Save or discard the edits, and make the map again.")

    def put_map(self, new: Path) -> Path | None:
        """Make a finished file the map. Returns the earlier file if it stays, because it holds the user's own work."""
        self.check_map_replaceable()
        store, old = self._store(), self._noted("map")
        layer = self.map if old else None
        kept = old if old and (store.notes.get("map_edited") or map_file.holds_other_layers(old)) else None
        usual = self.file("map", ".gpkg")
        self._canvas.stopRendering()
        self._canvas.waitWhileRendering()
        path = map_file.put_in_place(
            new, old if old and not kept else free_path(usual.parent, usual.stem, ".gpkg"), layer
        )
        store.notes.set(map=path.name, map_edited="", accuracy="")
        if layer is None:
            self.show_map(False)
            layer = self._add(QgsVectorLayer(str(path), path.stem), visible=True)
        elif old and layer.name() == old.stem:
            layer.setName(path.stem)
        styles.by_class(layer, store.classes)
        layer.triggerRepaint()
        self._find_layers()
        self.show_map(True)
        self.map_replaced.emit()
        return kept

    def put_points(self, path: Path) -> QgsVectorLayer:
        """Add validation points to the project. Those of an image with samples are remembered."""
        if self.store:
            self.store.notes.set(points=path.name)
        return self._add(QgsVectorLayer(str(path), path.stem), visible=False)

    def _store(self) -> SampleStore:
        if self.store is None:
            raise OutputError("No samples are open. Choose an image on the Label tab, and press Start.")
        return self.store

    def _noted(self, key: str) -> Path | None:
        path = self.store.path.parent / Path(self.store.notes.get(key)).name if self.store else None
        return path if path and path.is_file() else None

    def _add(self, layer: QgsVectorLayer, visible: bool) -> QgsVectorLayer:
        """Just under the samples, which stay in sight."""
        project = QgsProject.instance()
        above = project.layerTreeRoot().findLayer(self.store.layer) if self.store else None
        group = project.layerTreeRoot() if above is None else above.parent()
        project.addMapLayer(layer, False)
        node = group.insertLayer(0 if above is None else group.children().index(above) + 1, layer)
        node.setItemVisibilityChecked(visible)
        return layer

    def _find_layers(self) -> None:
        map_path, points_path = self._noted("map"), self._noted("points")
        self._watch_map(layer_of(map_path) if map_path else self._unnoted_map())
        self.points = layer_of(points_path) if points_path else None
        self.changed.emit()

    def _unnoted_map(self) -> QgsVectorLayer | None:
        """Samples of version 1 have no notes. Their latest map is known by its name, and is never replaced."""
        if self.store is None:
            return None
        usual = self.file("map", "")
        for layer in QgsProject.instance().layerTreeRoot().layerOrder():
            if re.fullmatch(rf"{re.escape(str(usual))}(-\d+)?\.gpkg", str(path_of(layer))):
                return layer
        return None

    def _watch_map(self, layer: QgsVectorLayer | None) -> None:
        if self.map is not None:
            self.map.afterCommitChanges.disconnect(self._map_edited)
        self.map = layer
        if layer is not None:
            layer.afterCommitChanges.connect(self._map_edited)

    def _map_edited(self) -> None:
        self._store().notes.set(map_edited="yes", accuracy="")
        self.changed.emit()

    def _samples_changed(self) -> None:
        old, self._classes = self._classes, self._store().classes
        if old != self._classes and self.map is not None:
            map_classes.follow(self.map, old, self._classes)
        self.changed.emit()

    def _close(self) -> None:
        store, self.store, self.points = self.store, None, None
        self._watch_map(None)
        if store:
            store.changed.disconnect(self._samples_changed)
            store.close()
        self.switched.emit()
        self.changed.emit()

    def _cleared(self) -> None:
        self.image = None
        self._close()

    def _layers_added(self, _: object) -> None:
        if self.store:
            self._find_layers()

    def _visibility_changed(self, _: object) -> None:
        self.changed.emit()

    def _layers_leaving(self, ids: list[str]) -> None:
        if self.image is not None and self.image.id() in ids:
            self.choose_image(None)
        elif self.store and self.store.layer.id() in ids:
            self._close()
        if self.map is not None and self.map.id() in ids:
            self._watch_map(None)
        if self.points is not None and self.points.id() in ids:
            self.points = None
        self.changed.emit()
