"""Drawing or choosing the ground that Make map covers. Clicks outside it still teach the model."""

from __future__ import annotations

from functools import partial

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsProject, QgsVectorLayer, QgsWkbTypes
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QMenu, QPushButton

from ..bridge.crs import reprojected
from ..canvas.highlights import Highlight
from ..canvas.sketch_tool import SketchTool
from ..document.commands.base import Change, Part
from ..document.commands.labels import StudyAreaSet
from ..document.coverage import polygons_of
from ..document.workspace import Workspace
from ..session.live_map import LiveMap
from ..widgets.status import StatusLine


class StudyAreaButton(QPushButton):
    """A button with a menu of the ways to set the study area. `done` says that the map tool is free again."""

    done = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas, workspace: Workspace, live: LiveMap, status: StatusLine) -> None:
        super().__init__()
        self._canvas, self._workspace, self._live, self._status = canvas, workspace, live, status
        self.tool, self.outline = SketchTool(canvas, closed=True), Highlight(canvas, "#ff4fd8", 2)
        self.choices = QMenu(self)
        self.setMenu(self.choices)
        self.setToolTip("The ground that Make map covers. Clicks outside it still count.")
        self.choices.aboutToShow.connect(self._fill_menu)
        self.tool.drawn.connect(lambda shape: self._set([shape], canvas.mapSettings().destinationCrs()))
        workspace.changed.connect(self._document_changed)
        live.view_changed.connect(self._refresh)
        self._refresh()

    def remove(self) -> None:
        self._canvas.unsetMapTool(self.tool)
        self.tool.remove()
        self.outline.remove()

    def _document_changed(self, change: Change) -> None:
        if change.parts & Part.STUDY_AREA:
            self._refresh()

    def _refresh(self) -> None:
        files = self._workspace.document.files
        crs = files.image.crs() if files else QgsCoordinateReferenceSystem()
        shapes = files.samples.study_area.shapes(crs) if files else []
        self.setEnabled(files is not None)
        self.setText("Inside the pink line" if shapes else "Whole image")
        self.outline.show(shapes if self._live.in_front else [], crs)
        if files is None or not self._live.in_front:
            self._canvas.unsetMapTool(self.tool)

    def _fill_menu(self) -> None:
        self.choices.clear()
        self.choices.addAction("Whole Image", lambda: self._set([], QgsCoordinateReferenceSystem()))
        self.choices.addAction("Draw It", self._draw)
        self.choices.addSeparator()
        for layer in QgsProject.instance().layerTreeRoot().layerOrder():
            if isinstance(layer, QgsVectorLayer) and layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry:
                title = layer.name().replace("&", "&&") + (" (selected)" if layer.selectedFeatureCount() else "")
                self.choices.addAction(title, partial(self._take, layer))

    def _draw(self) -> None:
        self._status.say("Drag around the study area, or click its corners and end with a right click.")
        self._canvas.setMapTool(self.tool)
        self._canvas.setFocus()

    def _take(self, layer: QgsVectorLayer) -> None:
        features = layer.getSelectedFeatures() if layer.selectedFeatureCount() else layer.getFeatures()
        self._set([feature.geometry() for feature in features] or [QgsGeometry()], layer.crs())

    def _set(self, shapes: list[QgsGeometry], crs: QgsCoordinateReferenceSystem) -> None:
        document, image = self._workspace.document, self._workspace.document.image
        if image is None:
            return
        parts = polygons_of(
            QgsGeometry.unaryUnion([reprojected(shape, crs, image.crs()).makeValid() for shape in shapes])
        )
        if shapes and not any(part.intersects(image.extent()) for part in parts):
            self._status.say(f"That study area does not overlap {image.name()}. Choose another.")
        elif self._status.attempt(lambda: document.do(StudyAreaSet(parts, image.crs()))):
            self._status.say(f"Make map covers {'the study area' if parts else 'the whole image'}.")
        self.done.emit()
