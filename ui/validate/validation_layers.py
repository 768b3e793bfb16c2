"""Which map is validated with which points: the workspace's own, unless the user chooses others."""

from __future__ import annotations

import re
from pathlib import Path

from qgis.core import QgsMapLayer, QgsMapLayerProxyModel, QgsProject, QgsVectorLayer
from qgis.gui import QgsCollapsibleGroupBoxBasic, QgsMapLayerComboBox
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QFormLayout

from ...common.folders import data_folder
from ..document.sample_files import can_write_in, path_of
from ..document.workspace import Workspace
from ..widgets.basic import let_shrink


class ValidationLayers(QgsCollapsibleGroupBoxBasic):
    changed = pyqtSignal()
    points_changed = pyqtSignal()

    def __init__(self, workspace: Workspace) -> None:
        super().__init__("Map and points")
        self._workspace = workspace
        self.map: QgsMapLayer | None = None
        self.points: QgsVectorLayer | None = None
        self._own: tuple[object, object] = (None, None)
        self.map_box, self.points_box = QgsMapLayerComboBox(), QgsMapLayerComboBox()
        filters = QgsMapLayerProxyModel.Filter
        self.map_box.setFilters(filters.PolygonLayer | filters.RasterLayer)
        self.points_box.setFilters(filters.PointLayer)
        form = QFormLayout(self)
        for title, box in (("Map", self.map_box), ("Points", self.points_box)):
            box.setAllowEmptyLayer(True, "None")
            let_shrink(box)
            form.addRow(title, box)
        self.setCollapsed(True)
        # A box also moves by itself when layers come and go, so only the user's choice counts.
        self.map_box.activated.connect(lambda _: self._choose(self.map_box.currentLayer(), self.points))
        self.points_box.activated.connect(lambda _: self.choose_points(self.points_box.currentLayer()))
        workspace.changed.connect(self._follow)
        workspace.switched.connect(lambda: self._choose(None, None))
        QgsProject.instance().layersWillBeRemoved["QStringList"].connect(self._layers_leaving)
        self._choose(None, None)

    def shut_down(self) -> None:
        QgsProject.instance().layersWillBeRemoved["QStringList"].disconnect(self._layers_leaving)

    def choose_points(self, points: QgsVectorLayer | None) -> None:
        self._choose(self.map, points)

    def file(self, name: str, suffix: str) -> Path:
        """A path beside the samples. Another map's files carry its name, and lie beside it if there are no samples."""
        store = self._workspace.store
        if self.map is None or self.map is self._workspace.map:
            return self._workspace.file(name, suffix)
        beside = store.path if store else path_of(self.map)
        folder = beside.parent if beside.is_file() and can_write_in(beside.parent) else data_folder()
        return folder / (re.sub(r"[^\w .()-]", "_", self.map.name()) + f"-{name}{suffix}")

    def _follow(self) -> None:
        (old_map, old_points), workspace = self._own, self._workspace
        self._own = workspace.map, workspace.points
        self._choose(
            self.map if workspace.map is old_map else workspace.map,
            self.points if workspace.points is old_points else workspace.points,
        )

    def _layers_leaving(self, ids: list[str]) -> None:
        self._choose(*(None if layer is None or layer.id() in ids else layer for layer in (self.map, self.points)))

    def _choose(self, class_map: QgsMapLayer | None, points: QgsVectorLayer | None) -> None:
        other_points = points is not self.points
        self.map, self.points = class_map, points
        for box, layer in ((self.map_box, class_map), (self.points_box, points)):
            box.setLayer(layer)
            box.setCurrentIndex(max(box.currentIndex(), 0))
        if other_points:
            self.points_changed.emit()
        self.changed.emit()
