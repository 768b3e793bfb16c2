"""The foot of the panel: Train and Make map, through the Processing algorithms."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingOutputLayerDefinition, QgsProcessingUtils, QgsProject
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QVBoxLayout, QWidget

from ..common.classes import write_class_list
from ..runtime.commands.shared_options import METHOD
from .algorithm_run import AlgorithmRun
from .labelling import Labelling
from .loss_curve import LossCurve
from .sample_files import free_path
from .sample_store import SampleStore
from .widgets import button, icon_button, progress_bar, row, show_text, text_label

_TRAINED = "Trained: {:.0%} right on held-out clicks, which are often the hard cases."


class ResultBox(QWidget):
    """A model from Train serves Make map for as long as the samples and the choices stay the same."""

    def __init__(self, labelling: Labelling) -> None:
        super().__init__()
        self._labelling = labelling
        self._trained: dict[str, Any] = {}
        self._state_at_start: object = None
        self._model_copy: tuple[str, Path] | None = None
        self._warnings: list[str] = []
        self.method = QComboBox()
        self.method.addItems(METHOD.choices)
        self.method.setToolTip(f"<p>{METHOD.help}</p>")
        self.train_button = button("Train", self._train, "Train the chosen method, and estimate its accuracy")
        self.map_button = button(
            "Make map", self._make_map, "Write the final layer of the whole image, beside the samples"
        )
        self.cancel_button = button("Cancel", self.cancel)
        self.report_button = icon_button("/mActionPropertiesWidget.svg", self._open_report, "Open the training report")
        self.save_model = QCheckBox("Save the model with the map")
        self.bar, self.curve, self.status, self.device = progress_bar(), LossCurve(), text_label(), text_label()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(row(self.method, self.train_button, self.map_button))
        layout.addLayout(row(self.save_model, None, self.report_button))
        layout.addLayout(row(self.bar, self.cancel_button, wide=self.bar))
        for widget in (self.curve, self.status, self.device):
            layout.addWidget(widget)
            widget.hide()
        self.run = AlgorithmRun(self)
        self.run.progressed.connect(self.bar.setValue)
        self.run.said.connect(lambda text: show_text(self.status, text))
        self.run.warned.connect(lambda text: self._warnings.append(text))
        self.run.device_named.connect(lambda text: show_text(self.device, f"Device: {text}"))
        self.run.loss_measured.connect(self.curve.add)
        self.run.ended.connect(self._ended)
        labelling.changed.connect(self._refresh)
        self._refresh()

    def cancel(self) -> None:
        self.run.cancel()

    def _refresh(self) -> None:
        if self._labelling.store is None:
            self.cancel()
        for widget in (self.train_button, self.map_button):
            widget.setEnabled(self._labelling.can_map and not self.run.running)
        for widget in (self.bar, self.cancel_button):
            widget.setVisible(self.run.running)
        self.report_button.setVisible("REPORT" in self._trained)

    def _state(self, store: SampleStore) -> object:
        return dict(store.samples), store.classes, {**self._labelling.setup, "extent": None}, self.method.currentText()

    def _reading(self) -> dict[str, Any]:
        image, setup = self._labelling.image, self._labelling.setup
        return {"INPUT": image and image.id(), "SEGMENTS": setup["segments"], "BANDS": setup["bands"]}

    def _training(self, store: SampleStore) -> dict[str, Any]:
        classes = QgsProcessingUtils.generateTempFilename("classes.csv")
        write_class_list(Path(classes), store.classes)
        chosen = {"METHOD": self.method.currentText(), "OBJECT_SIZE": self._labelling.setup["object_size"]}
        return {**self._reading(), "SAMPLES": store.layer.id(), "FIELD": "class", "CLASSES": classes, **chosen}

    def _train(self) -> None:
        store = self._labelling.store
        if store:
            files = {
                name: QgsProcessingUtils.generateTempFilename(file)
                for name, file in (("MODEL", "model.ccmodel"), ("REPORT", "training.html"))
            }
            self._start(store, "train", {**self._training(store), **files})

    def _make_map(self) -> None:
        store = self._labelling.store
        if store is None:
            return
        path = free_path(store.path.parent, store.path.stem.removesuffix("-samples") + "-map", ".gpkg")
        output = QgsProcessingOutputLayerDefinition(str(path), QgsProject.instance())
        output.destinationName = path.stem
        model = free_path(path.parent, path.stem, ".ccmodel") if self.save_model.isChecked() else None
        if self._trained.get("state") == self._state(store):
            self._start(store, "classify", {**self._reading(), "MODEL": self._trained["MODEL"], "OUTPUT": output})
            self._model_copy = (self._trained["MODEL"], model) if model else None
        else:
            self._start(store, "map", {**self._training(store), "OUTPUT": output, "MODEL": model and str(model)})

    def _start(self, store: SampleStore, name: str, parameters: dict[str, Any]) -> None:
        self._state_at_start, self._warnings, self._model_copy = self._state(store), [], None
        self.curve.reset()
        self.bar.setValue(0)
        self.run.start(name, parameters)
        self._refresh()

    def _ended(self, results: dict[str, Any], error: str) -> None:
        if error:
            text = error
        elif "OUTPUT" in results:
            copy = self._model_copy
            if copy:
                self._labelling.attempt(lambda: shutil.copyfile(*copy))
            self._labelling.show_view("hidden")
            text = f"Saved {Path(results['OUTPUT']).name} beside the samples."
        else:
            self._trained, accuracy = {**results, "state": self._state_at_start}, results.get("ACCURACY")
            text = _TRAINED.format(accuracy) if isinstance(accuracy, float) else "Trained."
        show_text(self.status, " ".join([text, *self._warnings[:2]]))
        self._refresh()

    def _open_report(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile(self._trained["REPORT"]))
