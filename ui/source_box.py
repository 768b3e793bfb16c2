"""The top of the panel: which image, which objects and which area, and Start."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsFeedback,
    QgsGeometry,
    QgsMapLayerProxyModel,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsTask,
)
from qgis.gui import QgsCollapsibleGroupBoxBasic, QgsMapCanvas, QgsMapLayerComboBox, QgsMapToolExtent, QgsSpinBox
from qgis.PyQt.QtWidgets import QComboBox, QFormLayout, QLineEdit, QVBoxLayout, QWidget

from ..common.folders import data_folder
from ..common.limits import MAX_OBJECT_SIZE
from . import layer_files
from .highlights import moved
from .labelling import Labelling
from .sample_files import IMAGE_PROPERTY, free_path, samples_in_project
from .setup_dialog import ensure_environment
from .widgets import button, progress_bar, row

_WHOLE, _VIEW, _DRAWN = "Whole image", "Current view", "Draw an area"
_HUGE_PIXELS = 30_000_000
_CHOICES_PROPERTY = "clickcover/choices"


class SourceBox(QWidget):
    def __init__(self, canvas: QgsMapCanvas, labelling: Labelling) -> None:
        super().__init__()
        self._canvas, self._labelling = canvas, labelling
        self._task: QgsTask | None = None
        self._exporting = QgsFeedback()
        self._exports = tempfile.TemporaryDirectory(prefix="clickcover-")
        self.image, self.polygons = QgsMapLayerComboBox(), QgsMapLayerComboBox()
        self.image.setFilters(QgsMapLayerProxyModel.Filter.RasterLayer)
        self.image.setToolTip("The image to map")
        self.polygons.setFilters(QgsMapLayerProxyModel.Filter.PolygonLayer)
        self.polygons.setAllowEmptyLayer(True, "Found in the image")
        self.polygons.setLayer(None)
        self.area, self.size, self.bands = QComboBox(), QgsSpinBox(), QLineEdit()
        self.area.addItems([_WHOLE, _VIEW, _DRAWN])
        self.size.setRange(2, MAX_OBJECT_SIZE)
        self.size.setSuffix(" pixels")
        self.size.setClearValue(2, "Automatic")
        self.bands.setPlaceholderText("From the file, or like B,G,R,NIR")
        self.start_button, self.bar = (
            button("Start", self._start_pressed, "Find the objects, and start labelling"),
            progress_bar(),
        )
        self.bar.hide()
        self.options = QgsCollapsibleGroupBoxBasic("Area and objects")
        form = QFormLayout(self.options)
        for title, widget in (
            ("Area", self.area),
            ("Objects", self.polygons),
            ("Width", self.size),
            ("Bands", self.bands),
        ):
            form.addRow(title, widget)
        self.options.setCollapsed(True)
        for combo in (self.image, self.polygons):
            combo.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(row(self.image, self.start_button, wide=self.image))
        layout.addWidget(self.options)
        layout.addWidget(self.bar)
        self._drawing = QgsMapToolExtent(canvas)
        self._drawing.extentChanged.connect(self._area_drawn)
        labelling.progressed.connect(self._show_progress)
        QgsProject.instance().readProject.connect(self._recall)
        self._recall()

    def shut_down(self) -> None:
        QgsProject.instance().readProject.disconnect(self._recall)
        self._canvas.unsetMapTool(self._drawing)
        self._exporting.cancel()
        self._exports.cleanup()

    def _show_progress(self, percent: int) -> None:
        self.bar.setVisible(percent >= 0)
        self.bar.setValue(percent)
        self.start_button.setText("Cancel" if percent >= 0 else "Start")

    def _recall(self, *_: Any) -> None:
        """Go back to the choices that the project's samples were made with."""
        project = QgsProject.instance()
        for layer in samples_in_project()[-1:]:
            choices = json.loads(layer.customProperty(_CHOICES_PROPERTY) or "{}")
            self.image.setLayer(project.mapLayer(layer.customProperty(IMAGE_PROPERTY)) or self.image.currentLayer())
            self.polygons.setLayer(project.mapLayer(choices.get("objects", "")))
            self.size.setValue(choices.get("width", 0))
            self.bands.setText(choices.get("bands", ""))

    def _start_pressed(self) -> None:
        image = self.image.currentLayer()
        if not self.bar.isHidden():
            self._exporting.cancel()
            self._labelling.stop()
            self._labelling.said.emit("Cancelled.")
        elif image is None:
            self._labelling.said.emit("Add an image to the project first: Layer > Add Layer > Add Raster Layer.")
        elif not ensure_environment(self):
            self._labelling.said.emit("ClickCover must be set up once. Press Start to try again.")
        elif self.area.currentText() == _DRAWN:
            self._labelling.said.emit("Drag a rectangle on the map.")
            self._canvas.setMapTool(self._drawing)
        else:
            if image.width() * image.height() > _HUGE_PIXELS or not image.dataProvider().xSize():
                self.area.setCurrentText(_VIEW)
            self._labelling.attempt(
                lambda: self._start(self._canvas.extent() if self.area.currentText() == _VIEW else None)
            )

    def _area_drawn(self, extent: QgsRectangle) -> None:
        if not extent.isEmpty() and self.image.currentLayer():
            self._drawing.clearRubberBand()
            self._labelling.attempt(lambda: self._start(extent))

    def _start(self, view: QgsRectangle | None) -> None:
        image, polygons = self.image.currentLayer(), self.polygons.currentLayer()
        box = (
            None
            if view is None
            else moved(
                QgsGeometry.fromRect(view).densifyByCount(8), self._canvas.mapSettings().destinationCrs(), image.crs()
            ).boundingBox()
        )
        path = layer_files.raster_file(image)
        if path is None:
            self._export(image, box)
            return
        setup = {
            "image": path,
            "image_crs": layer_files.assigned_crs(image),
            "extent": None if box is None else [box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()],
            "segments": None if polygons is None else self.file_of(polygons),
            "object_size": self.size.value() if self.size.value() > self.size.minimum() else None,
            "bands": self.bands.text().strip() or None,
        }
        self._labelling.start(image, setup, [polygons] if polygons is not None else [])
        choices = {
            "objects": polygons.id() if polygons is not None else "",
            "width": self.size.value(),
            "bands": self.bands.text(),
        }
        self._labelling.store.layer.setCustomProperty(_CHOICES_PROPERTY, json.dumps(choices))  # type: ignore[union-attr]

    def file_of(self, layer: Any) -> str:
        """A vector layer as a file that the worker can read."""
        context = QgsProcessingContext()
        return layer_files.vector_file(layer) or layer_files.VectorExport(
            QgsProcessingFeatureSource(layer, context), layer.name()
        ).write(Path(tempfile.mkdtemp(dir=self._exports.name)), QgsFeedback())

    def _export(self, layer: QgsRasterLayer, box: QgsRectangle | None) -> None:
        """Save a web layer, as sharp as it is shown, and work on that copy."""
        pixel = None if layer.dataProvider().xSize() or box is None else box.width() / self._canvas.width()
        export, feedback, name = layer_files.RasterExport(layer, box, pixel), QgsFeedback(), f"{layer.name()} (copy)"
        folder = free_path(Path(QgsProject.instance().absolutePath() or data_folder()), "exported", "")

        def finished(error: Exception | None, path: str | None = None) -> None:
            if feedback.isCanceled():
                return
            self._show_progress(-1)
            if error or not path:
                self._labelling.said.emit(str(error))
                return
            self.image.setLayer(QgsProject.instance().addMapLayer(QgsRasterLayer(path, name)))
            self._labelling.attempt(lambda: self._start(None))

        self._labelling.said.emit(f"Saving a copy of {layer.name()} in {folder}.")
        self._show_progress(0)
        self._exporting = feedback
        self._task = QgsTask.fromFunction(
            f"Exporting {layer.name()}", lambda _: export.write(folder, feedback), on_finished=finished
        )
        QgsApplication.taskManager().addTask(self._task)
