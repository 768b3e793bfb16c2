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
from ..session.labelling import Labelling

_POLYGONS = QgsWkbTypes.GeometryType.PolygonGeometry


class StudyAreaButton(QPushButton):
    """`done` tells that the map tool is free again."""

    done = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas, labelling: Labelling) -> None:
        super().__init__()
        self._canvas, self._labelling = canvas, labelling
        self.tool, self.outline = SketchTool(canvas, closed=True), Highlight(canvas, "#ff4fd8", 2)
        self.choices = QMenu(self)
        self.setMenu(self.choices)
        self.setToolTip("The ground that Make map covers. Clicks outside it still count.")
        self.choices.aboutToShow.connect(self._fill_menu)
        self.tool.drawn.connect(lambda shape: self._set([shape], canvas.mapSettings().destinationCrs()))
        labelling.changed.connect(self.refresh)
        self.refresh()

    def remove(self) -> None:
        self._canvas.unsetMapTool(self.tool)
        self.tool.remove()
        self.outline.remove()

    def refresh(self) -> None:
        labelling, store = self._labelling, self._labelling.store
        shapes = store.study_area.shapes(labelling.crs) if store else []
        self.setEnabled(store is not None)
        self.setText("Inside the pink line" if shapes else "Whole image")
        self.outline.show(shapes if labelling.in_front else [], labelling.crs)
        if store is None or not labelling.in_front:
            self._canvas.unsetMapTool(self.tool)

    def _fill_menu(self) -> None:
        self.choices.clear()
        self.choices.addAction("Whole Image", lambda: self._set([], self._labelling.crs))
        self.choices.addAction("Draw It", self._draw)
        self.choices.addSeparator()
        for layer in QgsProject.instance().layerTreeRoot().layerOrder():
            if isinstance(layer, QgsVectorLayer) and layer.geometryType() == _POLYGONS:
                title = layer.name().replace("&", "&&") + (" (selected)" if layer.selectedFeatureCount() else "")
                self.choices.addAction(title, partial(self._take, layer))

    def _draw(self) -> None:
        self._labelling.said.emit("Drag around the study area, or click its corners and end with a right click.")
        self._canvas.setMapTool(self.tool)
        self._canvas.setFocus()

    def _take(self, layer: QgsVectorLayer) -> None:
        features = layer.getSelectedFeatures() if layer.selectedFeatureCount() else layer.getFeatures()
        self._set([feature.geometry() for feature in features] or [QgsGeometry()], layer.crs())

    def _set(self, shapes: list[QgsGeometry], crs: QgsCoordinateReferenceSystem) -> None:
        labelling, store, image = self._labelling, self._labelling.store, self._labelling.image
        if store is None or image is None:
            return
        whole = QgsGeometry.unaryUnion([reprojected(shape, crs, labelling.crs).makeValid() for shape in shapes])
        parts = [part for part in whole.asGeometryCollection() if part.type() == _POLYGONS]
        if shapes and not any(part.intersects(image.extent()) for part in parts):
            labelling.said.emit(f"That study area does not overlap {image.name()}. Choose another.")
        elif labelling.attempt(
            lambda: store.history.record(store.study_area.write(parts, labelling.crs, replacing=True))
        ):
            labelling.said.emit(f"Make map covers {'the study area' if parts else 'the whole image'}.")
        self.done.emit()
