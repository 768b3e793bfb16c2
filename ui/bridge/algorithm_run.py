"""Running one of our Processing algorithms in the background, with an entry in Processing's history."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    Qgis,
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProject,
    QgsVectorLayer,
)
from qgis.gui import QgsGui
from qgis.PyQt.QtCore import QObject, pyqtSignal

# Runs stay here until they end, even if their owner has gone: their task still uses the context and the feedback.
_UNFINISHED: list[tuple[Any, ...]] = []


class _Feedback(QgsProcessingFeedback):
    said = pyqtSignal(str)
    warned = pyqtSignal(str)
    device_named = pyqtSignal(str)
    loss_measured = pyqtSignal(int, int, float)

    def __init__(self) -> None:
        super().__init__(False)
        self.errors: list[str] = []

    def setProgressText(self, text: str) -> None:
        self.said.emit(text)

    def pushWarning(self, text: str) -> None:
        self.warned.emit(text)

    def reportError(self, text: str, fatalError: bool = False) -> None:
        self.errors.append(text.strip())

    def show_device(self, text: str) -> None:
        self.device_named.emit(text)

    def show_loss(self, step: int, steps: int, loss: float) -> None:
        self.loss_measured.emit(step, steps, loss)


class AlgorithmRun(QObject):
    """One run at a time. `ended` brings the results and an error message, which is empty on success."""

    progressed = pyqtSignal(int)
    said = pyqtSignal(str)
    warned = pyqtSignal(str)
    device_named = pyqtSignal(str)
    loss_measured = pyqtSignal(int, int, float)
    ended = pyqtSignal(dict, str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._current: tuple[Any, ...] | None = None

    @property
    def running(self) -> bool:
        return self._current is not None

    def start(self, name: str, parameters: dict[str, Any]) -> None:
        algorithm = QgsApplication.processingRegistry().algorithmById(f"clickcover:{name}")
        context, feedback = QgsProcessingContext(), _Feedback()
        context.setProject(QgsProject.instance())
        parameters = {key: value for key, value in parameters.items() if value is not None}
        for signal in ("said", "warned", "device_named", "loss_measured"):
            getattr(feedback, signal).connect(getattr(self, signal))
        feedback.progressChanged.connect(self._progressed)
        _add_to_history(algorithm, parameters, context)
        task = QgsProcessingAlgRunnerTask(algorithm, parameters, context, feedback)
        self._current = current = task, context, feedback
        _UNFINISHED.append(current)
        task.executed.connect(self._executed)
        task.destroyed.connect(lambda: _UNFINISHED.remove(current))
        QgsApplication.taskManager().addTask(task)

    def cancel(self) -> None:
        if self._current:
            self._current[2].cancel()

    def _progressed(self, percent: float) -> None:
        self.progressed.emit(int(percent))

    def _executed(self, succeeded: bool, results: dict[str, Any]) -> None:
        if self._current is None:
            return
        (_, context, feedback), self._current = self._current, None
        if succeeded:
            _load_layers(context, feedback)
        self.ended.emit(results, "" if succeeded else feedback.errors[0] if feedback.errors else "Cancelled.")


def _load_layers(context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> None:
    for source, details in context.layersToLoadOnCompletion().items():
        layer = QgsVectorLayer(source, details.name)
        if details.postProcessor():
            details.postProcessor().postProcessLayer(layer, context, feedback)
        QgsProject.instance().addMapLayer(layer, False)
        QgsProject.instance().layerTreeRoot().insertLayer(0, layer)


def _add_to_history(algorithm: Any, parameters: dict[str, Any], context: QgsProcessingContext) -> None:
    command = algorithm.asPythonCommand(parameters, context)
    if Qgis.QGIS_VERSION_INT >= 32400:
        entry = {
            "python_command": command,
            "algorithm_id": algorithm.id(),
            "parameters": algorithm.asMap(parameters, context),
        }
        QgsGui.historyProviderRegistry().addEntry("processing", entry)
    else:
        from processing.core.ProcessingLog import ProcessingLog

        ProcessingLog.addToLog(command)
