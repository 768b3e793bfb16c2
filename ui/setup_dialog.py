"""The dialog that builds the private environment, or takes an existing Python."""

from __future__ import annotations

from qgis.gui import QgsFileWidget
from qgis.PyQt.QtWidgets import QDialog, QRadioButton, QVBoxLayout, QWidget

from ..common.errors import SetupError
from ..runtime.environment import installer, locations
from . import settings
from .algorithm_run import AlgorithmRun
from .widgets import button, progress_bar, row, text_label


def ensure_environment(parent: QWidget) -> bool:
    """Offer the set-up if it is needed. True if there is an environment afterwards."""
    try:
        settings.worker_python()
    except SetupError:
        dialog = SetupDialog(parent)
        dialog.exec()
        return dialog.succeeded
    return True


class SetupDialog(QDialog):
    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setWindowTitle("Set Up ClickCover")
        self.setMinimumWidth(520)
        self.succeeded = False
        gpu = installer.nvidia_gpu()
        self.cuda = QRadioButton(
            f"For your {gpu[0]} (about 6 GB on disk)" if gpu else "For an NVIDIA GPU (none was found)"
        )
        self.cpu = QRadioButton("For the processor or an Apple GPU (about 2 GB on disk)")
        self.existing = QRadioButton("Use a Python that already has the libraries:")
        self.python = QgsFileWidget()
        self.python.setFilePath(settings.chosen_python())
        self.cuda.setEnabled(gpu is not None)
        (self.existing if settings.chosen_python() else self.cuda if gpu else self.cpu).setChecked(True)
        self.python.fileChanged.connect(lambda _: self.existing.setChecked(True))
        self.bar, self.status = (
            progress_bar(),
            text_label("It is set up already." if locations.installed_build() else ""),
        )
        self.start_button, self.close_button = button("Set Up", self._start), button("Close", self.reject)
        self.start_button.setDefault(True)
        self._run = AlgorithmRun(self)
        self._run.progressed.connect(self.bar.setValue)
        self._run.said.connect(self.status.setText)
        self._run.ended.connect(self._ended)
        layout = QVBoxLayout(self)
        intro = text_label(
            "ClickCover needs PyTorch and a few other libraries. They are downloaded once, in a few minutes, "
            f"and leave QGIS's own Python as it is. They go to:\n{locations.environment_folder()}\n"
        )
        for widget in (intro, self.cuda, self.cpu, self.existing, self.python, self.bar, self.status):
            layout.addWidget(widget)
        layout.addStretch()
        layout.addLayout(row(None, self.start_button, self.close_button))
        self._show_running(False)

    def _start(self) -> None:
        if self.existing.isChecked() and not self.python.filePath():
            self.status.setText("Choose the python program of that environment.")
            return
        self._show_running(True)
        python = self.python.filePath() if self.existing.isChecked() else None
        self._run.start("setup", {"BUILD": "cuda" if self.cuda.isChecked() else "cpu", "PYTHON": python})

    def _ended(self, results: dict[str, object], error: str) -> None:
        self.succeeded = not error
        self._show_running(False)
        self.status.setText(error or f"ClickCover is ready. Device: {results['DEVICE_NAME']}.")
        self.close_button.setDefault(self.succeeded)

    def _show_running(self, running: bool) -> None:
        self.bar.setVisible(running)
        self.start_button.setEnabled(not running)
        self.close_button.setText("Cancel" if running else "Close")

    def reject(self) -> None:
        if self._run.running:
            self._run.cancel()
        else:
            super().reject()
