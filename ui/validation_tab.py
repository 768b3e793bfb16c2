"""Stepping through validation points to label them, with the prediction hidden."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsMapLayerProxyModel, QgsPalettedRasterRenderer, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.gui import QgsMapCanvas, QgsMapLayerComboBox, QgsVertexMarker
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QComboBox, QLineEdit, QListWidget, QVBoxLayout, QWidget

from ..common.classes import class_name
from .highlights import pan_to
from .labelling import Labelling
from .sample_store import class_of
from .widgets import button, row, text_label


def _open_dialog(algorithm: str) -> None:
    import processing

    processing.execAlgorithmDialog(f"clickcover:{algorithm}")


class ValidationTab(QWidget):
    def __init__(self, canvas: QgsMapCanvas, labelling: Labelling) -> None:
        super().__init__()
        self._canvas, self._labelling = canvas, labelling
        self.layer: QgsVectorLayer | None = None
        self._points: list[int] = []
        self._names: list[str] = []
        self._hidden: list[str] = []
        self._position, self._view = 0, ""
        self.marker = QgsVertexMarker(canvas)
        self.marker.setIconType(QgsVertexMarker.IconType.ICON_CIRCLE)
        self.marker.setColor(QColor("#ffe600"))
        self.marker.setIconSize(22)
        self.marker.setPenWidth(3)
        self.points = QgsMapLayerComboBox()
        self.points.setFilters(QgsMapLayerProxyModel.Filter.PointLayer)
        self.points.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.start_button = button("Start", lambda: self.stop() if self.layer is not None else self._start())
        self.classes, self.other, self.status = QListWidget(), QLineEdit(), text_label()
        self.classes.itemClicked.connect(lambda item: self.answer(self.classes.row(item)))
        self.other.setPlaceholderText("Another class")
        self.other.returnPressed.connect(self._answer_other)
        self.back, self.skip = button("Back", lambda: self.step(-1)), button("Skip", lambda: self.step(1), "N")
        layout = QVBoxLayout(self)
        layout.addWidget(
            text_label("For an accuracy that you can publish, label random points without seeing the map.")
        )
        layout.addWidget(button("1. Draw points over the map…", lambda: _open_dialog("sample")))
        layout.addLayout(row(text_label("2. Label"), self.points, self.start_button, wide=self.points))
        layout.addWidget(self.status)
        layout.addWidget(self.classes)
        layout.addLayout(row(self.other, self.back, self.skip))
        layout.addWidget(button("3. Assess accuracy…", lambda: _open_dialog("assess")))
        QgsProject.instance().layersWillBeRemoved["QStringList"].connect(self._layers_leaving)
        self.stop()

    def shut_down(self) -> None:
        QgsProject.instance().layersWillBeRemoved["QStringList"].disconnect(self._layers_leaving)
        self.stop()
        self._canvas.scene().removeItem(self.marker)

    def _layers_leaving(self, ids: list[str]) -> None:
        if self.layer is not None and self.layer.id() in ids:
            self.stop()

    def _start(self) -> None:
        layer = self.points.currentLayer()
        if (
            layer is None
            or min(layer.fields().lookupField(name) for name in ("class", "stratum")) < 0
            or not layer.featureCount()
        ):
            self.status.setText("Choose a layer made by 'Draw validation sample'.")
            return
        features = [feature for feature in layer.getFeatures() if feature.hasGeometry()]
        own = [entry.name for entry in self._labelling.store.classes] if self._labelling.store else []
        found = {class_of(feature[field]) for feature in features for field in ("class", "stratum")}
        self.layer, self._points = layer, [feature.id() for feature in features]
        self._position = next((at for at, feature in enumerate(features) if not class_of(feature["class"])), 0)
        self._list(own + sorted(name for name in found if name and name not in own))
        self._view = self._labelling.view
        self._labelling.show_view("hidden")
        for node in QgsProject.instance().layerTreeRoot().findLayers():
            # A point's own symbol would cover the pixel to be judged.
            if node.itemVisibilityChecked() and (node.layer() is layer or _shows_classes(node.layer())):
                node.setItemVisibilityChecked(False)
                self._hidden.append(node.layerId())
        self._show_running()
        self.step(0)

    def stop(self) -> None:
        for node in filter(None, map(QgsProject.instance().layerTreeRoot().findLayer, self._hidden)):
            node.setItemVisibilityChecked(True)
        if self.layer is not None:
            self._labelling.show_view(self._view)
        self.layer, self._hidden = None, []
        self._show_running()

    def _show_running(self) -> None:
        running = self.layer is not None
        self.marker.setVisible(running)
        self.start_button.setText("Stop" if running else "Start")
        for widget in (self.classes, self.other, self.back, self.skip):
            widget.setEnabled(running)

    def _list(self, names: list[str]) -> None:
        self._names = names
        self.classes.clear()
        self.classes.addItems([f"{index + 1}   {name}" for index, name in enumerate(names)])

    def step(self, by: int) -> None:
        layer = self.layer
        if layer is None:
            return
        self._position = max(self._position + by, 0)
        if self._position >= len(self._points):
            left = sum(not class_of(feature["class"]) for feature in layer.getFeatures())
            self.stop()
            self.status.setText(
                f"{left} points are still unlabelled. Press Start to go to them."
                if left
                else "All points are labelled. Now assess the map."
            )
            return
        feature = layer.getFeature(self._points[self._position])
        if not feature.hasGeometry():  # deleted meanwhile
            self.step(by or 1)
            return
        point, image = feature.geometry().centroid().asPoint(), self._labelling.image
        pan_to(
            self._canvas,
            point,
            layer.crs(),
            image.rasterUnitsPerPixelX() if image and image.crs() == layer.crs() else 0,
        )
        self.marker.setCenter(self._canvas.center())
        given = class_of(feature["class"])
        self.classes.setCurrentRow(self._names.index(given) if given in self._names else -1)
        self.status.setText(
            f"Point {self._position + 1} of {len(self._points)}: what is at the centre of the ring? Press its key."
        )
        self._canvas.setFocus()

    def answer(self, index: int) -> None:
        layer = self.layer
        if layer is None or index >= len(self._names):
            return
        if layer.dataProvider().changeAttributeValues(
            {self._points[self._position]: {layer.fields().lookupField("class"): self._names[index]}}
        ):
            self.step(1)
        else:
            self.status.setText(f"{layer.name()} cannot be written. Save it as a GeoPackage in a writable folder.")

    def _answer_other(self) -> None:
        name = class_name(self.other.text())
        if name:
            self.other.clear()
            self._list(list(dict.fromkeys([*self._names, name])))
            self.answer(self._names.index(name))


def _shows_classes(layer: Any) -> bool:
    if isinstance(layer, QgsRasterLayer):
        return isinstance(layer.renderer(), QgsPalettedRasterRenderer)
    return (
        isinstance(layer, QgsVectorLayer) and layer.renderer() is not None and layer.renderer().type() != "singleSymbol"
    )
