"""The foot of the panel: Train and Make map, through the Processing algorithms."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingUtils
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QVBoxLayout, QWidget

from ...common.classes import write_class_list
from ...common.errors import ClickCoverError
from ...common.paths import split_layer
from ...runtime.commands.shared_options import METHOD
from ..bridge.algorithm_run import AlgorithmRun
from ..document.sample_files import free_path, path_of
from ..document.sample_store import SampleStore
from ..document.workspace import Workspace
from ..session.labelling import Labelling
from ..widgets.basic import button, open_file, progress_bar, row, show_text, text_label
from .loss_curve import LossCurve
from .method_options import MethodOptions


class ResultBox(QWidget):
    """A model from Train serves Make map for as long as the samples and the choices stay the same."""

    def __init__(self, workspace: Workspace, labelling: Labelling) -> None:
        super().__init__()
        self._workspace, self._labelling = workspace, labelling
        self._trained: dict[str, Any] = {}
        self._started: tuple[object, str | None] | None = None  # the samples' state, and a model to save
        self._warnings: list[str] = []
        self.method = QComboBox()
        self.method.addItems(METHOD.choices)
        self.method.setToolTip(f"<p>{METHOD.help}</p>")
        self.options = MethodOptions(self.method, labelling)
        self.train_button = button("Train", self._train, "Train the chosen method, and write a report on it")
        self.map_button = button(
            "Make map", self._make_map, "Map the whole image or the study area, in place of the last map"
        )
        self.cancel_button = button("Cancel", self.cancel)
        self.report_button = button("Training report", lambda: open_file(Path(self._trained["REPORT"])))
        self.save_model = QCheckBox("Save the model")
        self.save_model.setToolTip("Save the model beside the map, to classify other images with it")
        self.bar, self.curve, self.status, self.device = progress_bar(), LossCurve(), text_label(), text_label()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        # The buttons come last, so that they stay under the pointer while the rest comes and goes.
        for widget in (self.curve, self.status, self.device):
            layout.addWidget(widget)
            widget.hide()
        layout.addWidget(self.options)
        layout.addLayout(row(self.bar, self.cancel_button, wide=self.bar))
        layout.addLayout(row(self.save_model, None, self.report_button))
        layout.addLayout(row(self.method, self.train_button, self.map_button))
        self.run = AlgorithmRun(self)
        self.run.progressed.connect(self.bar.setValue)
        self.run.said.connect(self._say)
        self.run.warned.connect(lambda text: self._warnings.append(text))
        self.run.device_named.connect(lambda text: show_text(self.device, f"Device: {text}"))
        self.run.loss_measured.connect(self.curve.add)
        self.run.ended.connect(self._ended)
        labelling.changed.connect(self._refresh)
        workspace.switched.connect(self._forget)
        self._refresh()

    def cancel(self) -> None:
        self.run.cancel()

    def _forget(self) -> None:
        self._trained, self._started = {}, None
        self.curve.reset()
        for label in (self.status, self.device):
            show_text(label, "")
        self._refresh()

    def _say(self, text: str) -> None:
        if self._started:
            show_text(self.status, text)

    def _refresh(self) -> None:
        if self._labelling.store is None:
            self.cancel()
        for widget in (self.train_button, self.map_button):
            widget.setEnabled(self._labelling.can_map and not self.run.running)
        for widget in (self.bar, self.cancel_button):
            widget.setVisible(self.run.running)
        self.report_button.setVisible("REPORT" in self._trained)

    def _state(self, store: SampleStore) -> object:
        method = self.method.currentText(), self.options.parameters()
        return dict(store.samples), store.classes, {**self._labelling.setup, "extent": None}, method

    def _reading(self) -> dict[str, Any]:
        image, setup = self._labelling.image, self._labelling.setup
        return {
            "INPUT": image and image.id(),
            "SEGMENTS": setup["segments"],
            "BANDS": setup["bands"],
            "SPLITS": setup["splits"],
            **{name.upper(): setup[name] or None for name in ("height", "terrain", "layers")},
        }

    def _training(self, store: SampleStore) -> dict[str, Any]:
        classes = QgsProcessingUtils.generateTempFilename("classes.csv")
        write_class_list(Path(classes), store.classes)
        chosen = {"METHOD": self.method.currentText(), "OBJECT_SIZE": self._labelling.setup["object_size"]}
        chosen.update(self.options.parameters())
        chosen["WORKING_PIXEL_SIZE"] = self._labelling.setup["working_pixel_size"]
        return {**self._reading(), "SAMPLES": store.layer.id(), "FIELD": "class", "CLASSES": classes, **chosen}

    def _train(self) -> None:
        store = self._labelling.store
        if store:
            model = QgsProcessingUtils.generateTempFilename("model.ccmodel")
            report = str(self._workspace.file("training", ".html"))
            self._start(store, "train", {**self._training(store), "MODEL": model, "REPORT": report}, None)

    def _make_map(self) -> None:
        """The map is written elsewhere, since QGIS holds the old one, and is moved into place when it is whole."""
        store = self._labelling.store
        if store is None:
            return
        try:
            self._workspace.check_map_replaceable()
        except ClickCoverError as error:
            show_text(self.status, str(error))
            return
        output: dict[str, Any] = {
            "OUTPUT": QgsProcessingUtils.generateTempFilename(self._workspace.file("map", ".gpkg").name)
        }
        output["CORRECTIONS"] = store.corrections.source
        output["FINISH"] = self._labelling.setup["segments"] is None  # the user's own polygons stay apart
        output["SQUARE"] = ",".join(entry.name for entry in store.squared if store.counts[entry.name]) or None
        saving, area = self.save_model.isChecked(), store.study_area.exported()
        if self._trained.get("state") == self._state(store):
            model = self._trained["MODEL"]
            self._start(
                store,
                "classify",
                {**self._reading(), "MODEL": model, "MASK": area, **output},
                model if saving else None,
            )
        else:
            model = QgsProcessingUtils.generateTempFilename("model.ccmodel") if saving else None
            self._start(store, "map", {**self._training(store), "MODEL": model, "STUDY_AREA": area, **output}, model)

    def _start(self, store: SampleStore, name: str, parameters: dict[str, Any], model_to_save: str | None) -> None:
        self._started, self._warnings = (self._state(store), model_to_save), []
        self.curve.reset()
        self.bar.setValue(0)
        self.run.start(name, parameters)
        self._refresh()

    def _ended(self, results: dict[str, Any], error: str) -> None:
        started, self._started = self._started, None
        if started:
            state, model = started
            try:
                text = error or (self._keep_map(results, model) if "OUTPUT" in results else self._keep(results, state))
            except (ClickCoverError, OSError) as failure:
                text = str(failure)
            show_text(self.status, " ".join([text, *self._warnings[:2]]))
        self.curve.reset()
        self.device.hide()
        self.status.setToolTip(self.device.text())
        self._refresh()

    def _keep(self, results: dict[str, Any], state: object) -> str:
        """The report's estimate is not shown: beside the live map's, a second percentage only puzzles."""
        self._trained = {**results, "state": state}
        return f"Trained. Saved {Path(results['REPORT']).name}."

    def _keep_map(self, results: dict[str, Any], model: str | None) -> str:
        kept = self._workspace.put_map(split_layer(results["OUTPUT"])[0])
        path = path_of(self._workspace.map)
        text = f"Saved {path.name}"
        if model:
            text += f" and {shutil.copyfile(model, free_path(path.parent, path.stem, '.ccmodel')).name}"
        return f"{text}. Your edited {kept.name} is kept." if kept else f"{text}."
