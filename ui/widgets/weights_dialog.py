"""The dialog that downloads a pretrained model, or copies it from a folder."""

from __future__ import annotations

from qgis.gui import QgsFileWidget
from qgis.PyQt.QtWidgets import QComboBox, QDialog, QFormLayout, QVBoxLayout, QWidget

from ...common import weights
from ..bridge.algorithm_run import AlgorithmRun
from .basic import button, progress_bar, row, text_label

_USES = {
    "dinov2": "for better maps from few clicks",
    "sam": "to outline and count things",
    "resnet50": "for the method iocnn",
    "googlenet": "for the method osa-cnn",
}


def ensure_weights(parent: QWidget, name: str) -> bool:
    """Ask whether to download a model if it is missing. Returns whether it is on this computer afterwards."""
    if not weights.is_present(name):
        WeightsDialog(parent, name).exec()
    return weights.is_present(name)


class WeightsDialog(QDialog):
    """With a `needed` model it offers only that one, and closes when it has arrived."""

    def __init__(self, parent: QWidget | None = None, needed: str = "") -> None:
        super().__init__(parent)
        self.setWindowTitle("Download a Pretrained Model")
        self.setMinimumWidth(560)
        self._needed = needed
        self._warnings: list[str] = []
        self.model, self.folder = QComboBox(), QgsFileWidget()
        for name in [needed] if needed else _USES:
            self.model.addItem(f"{weights.MODELS[name].title}, {_USES[name]}", name)
        self.folder.setStorageMode(QgsFileWidget.StorageMode.GetDirectory)
        self.folder.lineEdit().setPlaceholderText("Optional, if you have its files")
        self.bar, self.status = progress_bar(), text_label()
        self.start_button, self.close_button = button("Download", self._start), button("Close", self.reject)
        self.start_button.setDefault(True)
        self._run = AlgorithmRun(self)
        self._run.progressed.connect(self.bar.setValue)
        self._run.said.connect(self._say)
        self._run.warned.connect(self._warnings.append)
        self._run.ended.connect(self._ended)

        layout, form = QVBoxLayout(self), QFormLayout()
        if needed:
            layout.addWidget(text_label("ClickCover needs this pretrained model. Do you want to download it now?"))
        form.addRow("Model", self.model)
        form.addRow("From a folder", self.folder)
        layout.addLayout(form)
        layout.addWidget(self.bar)
        layout.addWidget(self.status)
        layout.addStretch()
        layout.addLayout(row(None, self.start_button, self.close_button))
        self.model.currentIndexChanged.connect(lambda _: self._describe())
        self.folder.fileChanged.connect(lambda path: self.start_button.setText("Copy" if path else "Download"))
        self._show_running(False)
        self._describe()

    def _describe(self) -> None:
        model = weights.MODELS[self.model.currentData()]
        state = "It is on this computer." if weights.is_present(model.name) else "It is downloaded only once."
        self._say(f"{model.size / 1e6:.0f} MB from {model.repository}, under the licence {model.licence}. {state}")

    def _start(self) -> None:
        self._warnings.clear()
        self.bar.reset()
        self._show_running(True)
        parameters = {"MODELS": [self.model.currentData()], "WEIGHTS_FOLDER": self.folder.filePath() or None}
        self._run.start("download", parameters)

    def _ended(self, results: dict[str, object], error: str) -> None:
        self._show_running(False)
        self._say(error or " ".join([f"{weights.MODELS[self.model.currentData()].title} is ready.", *self._warnings]))
        if self._needed and not (error or self._warnings):
            self.accept()

    def _say(self, text: str) -> None:
        self.status.setText(text)
        # A window does not grow with wrapped text by itself.
        width = self.width() if self.isVisible() else self.minimumWidth()
        self.resize(width, self.heightForWidth(width))

    def _show_running(self, running: bool) -> None:
        self.bar.setVisible(running)
        for widget in (self.model, self.folder, self.start_button):
            widget.setEnabled(not running)
        self.close_button.setText("Cancel" if running else "Close")

    def reject(self) -> None:
        if self._run.running:
            self._run.cancel()
        else:
            super().reject()
