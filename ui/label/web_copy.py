"""Saving a copy of a layer that only QGIS can read, such as a web layer, so that the worker can use it."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication, QgsFeedback, QgsProject, QgsRasterLayer, QgsRectangle, QgsTask
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...common.folders import data_folder
from ..bridge.files import free_path
from ..bridge.layer_files import RasterExport


class WebCopy(QObject):
    """It runs in the background. `ended` brings the new layer of the project, or None and an error message."""

    ended = pyqtSignal(object, str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.running, self._feedback = False, QgsFeedback()
        self._task: QgsTask | None = None

    def start(self, layer: QgsRasterLayer, box: QgsRectangle | None, screen_width: int) -> Path:
        """A web layer is saved as sharp as it is shown. Returns the folder."""
        pixel = None if layer.dataProvider().xSize() or box is None else box.width() / screen_width
        export, feedback, name = RasterExport(layer, box, pixel), QgsFeedback(), f"{layer.name()} (copy)"
        folder = free_path(Path(QgsProject.instance().absolutePath() or data_folder()), "exported", "")

        def finished(error: Exception | None, path: str | None = None) -> None:
            if feedback.isCanceled():
                return
            self.running = False
            if error or not path:
                self.ended.emit(None, str(error))
            else:
                self.ended.emit(QgsProject.instance().addMapLayer(QgsRasterLayer(path, name)), "")

        self.running, self._feedback = True, feedback
        self._task = QgsTask.fromFunction(
            f"Exporting {layer.name()}", lambda _: export.write(folder, feedback), on_finished=finished
        )
        QgsApplication.taskManager().addTask(self._task)
        return folder

    def cancel(self) -> None:
        self.running = False
        self._feedback.cancel()
