"""Which image the panel works on, and so which document. It follows the project as layers come and go."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qgis.core import QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..bridge.project import Connections
from .commands.base import Change, Part
from .commands.labels import SettingsChanged
from .document import Document
from .samples_lookup import Ask


class Workspace(QObject):
    """There is always a `document`, and `changed` passes its changes on. `ask` puts a question to the user.

    `switched` says that there is another document, so whatever was shown of the last must go. A change of all parts
    follows it. `map_toggled` says that a layer was ticked or unticked, which may be the map.
    """

    changed = pyqtSignal(Change)
    switched = pyqtSignal()
    map_toggled = pyqtSignal()

    def __init__(self, ask: Ask, parent: QObject) -> None:
        super().__init__(parent)
        self._ask, self.document = ask, Document(None)
        self.document.changed.connect(self.changed)
        project = QgsProject.instance()
        self._connections = Connections(
            (project.layersWillBeRemoved["QStringList"], self._layers_leaving),
            (project.layersAdded, self._layers_added),
            (project.cleared, self._cleared),
            (project.layerTreeRoot().visibilityChanged, self._visibility_changed),
        )

    def shut_down(self) -> None:
        self._connections.disconnect()
        self._switch_to(None)

    def choose_image(self, image: QgsRasterLayer | None) -> None:
        if image is not self.document.image:
            self._switch_to(image)

    def open(self, *, create: bool) -> None:
        """Open the image's files, and look for edits that were made to them elsewhere."""
        self.document.open(self._ask, create=create)
        self.document.read_outside_edits()

    def open_map(self, *, points: bool = False) -> None:
        """Open the image's files if it has any, for a tab that needs the map or also the validation `points`."""
        self.open(create=False)
        self.document.add_layers(points=points)

    def change_settings(self, **values: Any) -> None:
        """`values` are fields of `Settings`."""
        settings = replace(self.document.settings, **values)
        if settings != self.document.settings:
            self.document.do(SettingsChanged(settings))

    def _switch_to(self, image: QgsRasterLayer | None) -> None:
        old, self.document = self.document, Document(image)
        old.changed.disconnect(self.changed)
        old.close()
        self.document.changed.connect(self.changed)
        self.switched.emit()
        self.changed.emit(Change(Part.ALL))

    def _cleared(self) -> None:
        self._switch_to(None)

    def _layers_added(self, _: object) -> None:
        self.document.find_layers()

    def _visibility_changed(self, _: object) -> None:
        self.map_toggled.emit()

    def _layers_leaving(self, ids: list[str]) -> None:
        image, files = self.document.image, self.document.files
        if image is not None and image.id() in ids:
            self._switch_to(None)
        elif files and files.samples.layer.id() in ids:
            self._switch_to(image)
        else:
            self.document.find_layers(leaving=ids)
