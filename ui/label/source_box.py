"""The top of the panel: which image, which objects and which area, and Start."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsFeedback,
    QgsMapLayerProxyModel,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsTask,
)
from qgis.gui import QgsCollapsibleGroupBoxBasic, QgsMapCanvas, QgsMapLayerComboBox, QgsSpinBox
from qgis.PyQt.QtWidgets import QFormLayout, QLineEdit, QVBoxLayout, QWidget

from ...common.folders import data_folder
from ...common.limits import MAX_OBJECT_SIZE
from ..bridge import layer_files
from ..document.sample_files import IMAGE_PROPERTY, free_path, samples_in_project, samples_layer
from ..document.workspace import Workspace
from ..session.labelling import Labelling
from ..widgets.basic import button, let_shrink, progress_bar, row
from ..widgets.setup_dialog import ensure_environment
from .area_choice import Area, AreaChoice
from .detail_choice import DetailChoice
from .layer_box import LayerBox
from .study_area import StudyAreaButton

_CHOICES_PROPERTY = "clickcover/choices"


class SourceBox(QWidget):
    """The choices under 'Area and objects' belong to the image, and change with it."""

    def __init__(self, canvas: QgsMapCanvas, workspace: Workspace, labelling: Labelling) -> None:
        super().__init__()
        self._canvas, self._workspace, self._labelling = canvas, workspace, labelling
        self._task: QgsTask | None = None
        self._exporting = QgsFeedback()
        self._exports = tempfile.TemporaryDirectory(prefix="clickcover-")
        self.image, self.polygons = QgsMapLayerComboBox(), QgsMapLayerComboBox()
        self.image.setFilters(QgsMapLayerProxyModel.Filter.RasterLayer)
        self.image.setToolTip("The image to map")
        self.polygons.setFilters(QgsMapLayerProxyModel.Filter.PolygonLayer)
        self.polygons.setAllowEmptyLayer(True, "Found in the image")
        self.area, self.size, self.bands = AreaChoice(canvas), QgsSpinBox(), QLineEdit()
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
        self.study_area = StudyAreaButton(canvas, labelling)
        self.detail = DetailChoice(canvas, labelling)
        form = QFormLayout(self.options)
        for title, widget in (
            ("Label in", self.area),
            ("Study area", self.study_area),
            ("Detail", self.detail),
            ("Objects", self.polygons),
            ("Width", self.size),
            ("Bands", self.bands),
        ):
            form.addRow(title, widget)
        self.options.setCollapsed(True)
        self.layers = LayerBox(canvas, workspace)
        self.layers.chosen.connect(self._start_again)
        self.layers.said.connect(labelling.said)
        let_shrink(self.image, self.polygons, self.area, self.detail)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(row(self.image, self.start_button, wide=self.image))
        layout.addWidget(self.options)
        layout.addWidget(self.layers)
        layout.addWidget(self.bar)
        layout.addWidget(self.detail.offer)
        self.detail.chosen.connect(self._start_again)
        self.area.activated.connect(self._area_chosen)
        self.area.drawn.connect(self._start_chosen)
        self.image.layerChanged.connect(self._image_chosen)
        labelling.progressed.connect(self._show_progress)
        workspace.switched.connect(self._recall_choices)
        QgsProject.instance().readProject.connect(self._recall_image)
        QgsProject.instance().layersWillBeRemoved["QStringList"].connect(self._layers_leaving)
        self._recall_image()

    def shut_down(self) -> None:
        QgsProject.instance().readProject.disconnect(self._recall_image)
        QgsProject.instance().layersWillBeRemoved["QStringList"].disconnect(self._layers_leaving)
        self.image.layerChanged.disconnect(self._image_chosen)
        self.area.stop_drawing()
        self.area.tool.highlight.remove()
        self.study_area.remove()
        self.layers.shut_down()
        self.detail.preview.remove()
        self._exporting.cancel()
        self._exports.cleanup()

    def _show_progress(self, percent: int) -> None:
        self.bar.setVisible(percent >= 0)
        self.bar.setValue(percent)
        self.start_button.setText("Cancel" if percent >= 0 else "Start")

    def _image_chosen(self, *_: Any) -> None:
        self._workspace.choose_image(self.image.currentLayer())

    def _recall_image(self, *_: Any) -> None:
        """Go back to an image that the project has samples of."""
        images = [
            QgsProject.instance().mapLayer(layer.customProperty(IMAGE_PROPERTY)) for layer in samples_in_project()
        ]
        for image in [image for image in images if image is not None][-1:]:
            self.image.setLayer(image)
        self._image_chosen()
        self._recall_choices()

    def _recall_choices(self) -> None:
        image = self._workspace.image
        layer = None if image is None else samples_layer(image)
        choices = json.loads(("" if layer is None else layer.customProperty(_CHOICES_PROPERTY)) or "{}")
        self._exporting.cancel()
        self.area.reset()
        self._choose_polygons(QgsProject.instance().mapLayer(choices.get("objects", "")))
        # Labelling that began before there was a choice goes on in the image's own pixels.
        self.detail.show_image(image, choices.get("detail", 1 if choices else None))
        self.size.setValue(choices.get("width", 0))
        self.bands.setText(choices.get("bands", ""))
        self.layers.show_image()
        self.layers.restore(choices)

    def _choose_polygons(self, layer: Any) -> None:
        self.polygons.setLayer(layer)
        self.polygons.setCurrentIndex(max(self.polygons.currentIndex(), 0))  # no layer would leave the box blank

    def _layers_leaving(self, ids: list[str]) -> None:
        """The box would move on to any other polygons."""
        if self.polygons.currentLayer() is not None and self.polygons.currentLayer().id() in ids:
            self._choose_polygons(None)

    def _area_chosen(self) -> None:
        self.area.stop_drawing()
        if self.area.chosen is Area.DRAWN and self._workspace.image is not None:
            self._draw_area()
        elif self._labelling.store:
            self._start_chosen()

    def _start_again(self) -> None:
        if self._labelling.store:
            self._start_chosen()

    def _draw_area(self) -> None:
        self._labelling.said.emit("Drag a rectangle on the map.")
        self.area.start_drawing()

    def _start_pressed(self) -> None:
        if self.bar.isHidden():
            self._start_chosen()
        else:
            self._exporting.cancel()
            self._labelling.stop()
            self._labelling.said.emit("Cancelled.")

    def _start_chosen(self) -> None:
        self._image_chosen()
        image = self._workspace.image
        if image is None:
            self._labelling.said.emit("Add an image to the project first: Layer > Add Layer > Add Raster Layer.")
        elif not ensure_environment(self):
            self._labelling.said.emit("ClickCover must be set up once. Press Start to try again.")
        elif self.area.needs_drawing:
            self._draw_area()
        else:
            self.area.stop_drawing()
            self._bring_into_view(image)
            self._labelling.attempt(lambda: self._start(image, self.area.box(image, self.detail.factor)))

    def _bring_into_view(self, image: QgsRasterLayer) -> None:
        box = self._canvas.mapSettings().layerExtentToOutputExtent(image, image.extent())
        if not (box.isEmpty() or box.intersects(self._canvas.extent())):
            self._canvas.setExtent(box)
            self._canvas.refresh()

    def _start(self, image: QgsRasterLayer, box: QgsRectangle | None) -> None:
        polygons = self.polygons.currentLayer()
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
            "working_pixel_size": self.detail.working_size,
            **self.layers.files(),
        }
        self._labelling.start(setup, self.layers.in_use() + ([polygons] if polygons is not None else []))
        choices = {
            "objects": polygons.id() if polygons is not None else "",
            "width": self.size.value(),
            "detail": self.detail.factor,
            "bands": self.bands.text(),
            **self.layers.choices(),
        }
        if self._labelling.store:
            self._labelling.store.layer.setCustomProperty(_CHOICES_PROPERTY, json.dumps(choices))

    def file_of(self, layer: Any) -> str:
        """A vector layer as a file that the worker can read."""
        context = QgsProcessingContext()
        return layer_files.vector_file(layer) or layer_files.VectorExport(
            QgsProcessingFeatureSource(layer, context), layer.name(), layer_files.vector_source(layer)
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
            copy = QgsProject.instance().addMapLayer(QgsRasterLayer(path, name))
            self.image.setLayer(copy)
            self._labelling.attempt(lambda: self._start(copy, None))

        self._labelling.said.emit(f"Saving a copy of {layer.name()} in {folder}.")
        self._show_progress(0)
        self._exporting = feedback
        self._task = QgsTask.fromFunction(
            f"Exporting {layer.name()}", lambda _: export.write(folder, feedback), on_finished=finished
        )
        QgsApplication.taskManager().addTask(self._task)
