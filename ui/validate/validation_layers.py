"""Which map is validated with which points: the document's, unless the user chooses others."""

from __future__ import annotations

import contextlib
import re
from pathlib import Path

from qgis.core import QgsMapLayer, QgsProject, QgsVectorLayer
from qgis.gui import QgsCollapsibleGroupBoxBasic
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QFormLayout

from ...common.errors import ClickCoverError
from ...common.folders import data_folder
from ..bridge.files import can_write_in
from ..bridge.panel_state import samples_in_project
from ..bridge.project import Connections, path_of, same_file
from ..document.commands.base import Change, Part
from ..document.commands.results import PointsDrawn
from ..document.workspace import Workspace
from ..widgets.basic import choose_layer, layer_box


class ValidationLayers(QgsCollapsibleGroupBoxBasic):
    """A folded box with a list for the map and one for the points."""

    changed = pyqtSignal()
    points_changed = pyqtSignal()

    def __init__(self, workspace: Workspace) -> None:
        super().__init__("Map and points")
        self._workspace = workspace
        self.map: QgsMapLayer | None = None
        self.points: QgsVectorLayer | None = None
        self._of_document: tuple[object, object] = (None, None)
        self.map_box = layer_box("PolygonLayer", "RasterLayer", empty="None")
        self.points_box = layer_box("PointLayer", empty="None")
        form = QFormLayout(self)
        form.addRow("Map", self.map_box)
        form.addRow("Points", self.points_box)
        self.setCollapsed(True)
        # A box also moves by itself when layers come and go, so only the user's choice counts.
        self.map_box.activated.connect(lambda _: self._choose(self.map_box.currentLayer(), self.points))
        self.points_box.activated.connect(self._points_chosen)
        workspace.changed.connect(self._document_changed)
        workspace.switched.connect(lambda: self._choose(None, None))
        self._project = Connections((QgsProject.instance().layersWillBeRemoved["QStringList"], self._layers_leaving))

    @property
    def of_document(self) -> bool:
        """Whether the map is the one that Make map wrote."""
        return self.map is not None and self.map is self._workspace.document.map

    def shut_down(self) -> None:
        self._project.disconnect()

    def choose_points(self, points: QgsVectorLayer | None) -> None:
        self._choose(self.map, points)

    def file(self, name: str, suffix: str) -> Path:
        """A path beside the samples. Another map's files carry its name, and lie beside it if there are no samples."""
        document = self._workspace.document
        if self.map is None or self.of_document:
            return document.file(name, suffix)
        beside = document.files.samples.path if document.files else path_of(self.map)
        folder = beside.parent if beside.is_file() and can_write_in(beside.parent) else data_folder()
        return folder / (re.sub(r"[^\w .()-]", "_", self.map.name()) + f"-{name}{suffix}")

    def _points_chosen(self) -> None:
        """Points for the document's map are remembered, if their file lies beside the samples."""
        points, files = self.points_box.currentLayer(), self._workspace.document.files
        ours = files and points is not None and points.fields().lookupField("stratum") >= 0 and self.of_document
        if files and ours and same_file(path_of(points).parent, files.samples.path.parent):
            with contextlib.suppress(ClickCoverError):  # They can be used all the same.
                self._workspace.document.do(PointsDrawn(path_of(points)))
        self.choose_points(points)

    def _document_changed(self, change: Change) -> None:
        if change.parts & Part.LAYERS:
            (old_map, old_points), document = self._of_document, self._workspace.document
            self._of_document = document.map, document.points
            self.points_box.setExceptedLayerList(samples_in_project())
            self._choose(
                self.map if document.map is old_map else document.map,
                self.points if document.points is old_points else document.points,
            )

    def _layers_leaving(self, ids: list[str]) -> None:
        self._choose(*(None if layer is None or layer.id() in ids else layer for layer in (self.map, self.points)))

    def _choose(self, class_map: QgsMapLayer | None, points: QgsVectorLayer | None) -> None:
        other_points = points is not self.points
        self.map, self.points = class_map, points
        choose_layer(self.map_box, class_map)
        choose_layer(self.points_box, points)
        if other_points:
            self.points_changed.emit()
        self.changed.emit()
