"""The Validate tab: draw random points over the map, label them, and assess the map against them."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsMapLayer, QgsProcessingUtils
from qgis.gui import QgsMapCanvas, QgsSpinBox
from qgis.PyQt.QtWidgets import QLineEdit, QMessageBox

from ...common.classes import LandClass, build_classes, class_name
from ...common.errors import ClickCoverError
from ...common.paths import split_layer
from ..bridge.algorithm_run import AlgorithmRun
from ..deliver.print_layout import few_points_text
from ..document.sample_files import free_path
from ..document.workspace import Workspace
from ..widgets.basic import button, open_file, progress_bar, row, rule, show_text, text_label
from ..widgets.class_list import ClassList
from ..widgets.keys import class_index
from ..widgets.setup_dialog import ensure_environment
from ..widgets.tab import Tab
from .point_labelling import PointLabelling
from .validation_layers import ValidationLayers


class ValidationTab(Tab):
    def __init__(self, canvas: QgsMapCanvas, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self._classes: list[LandClass] = []
        self._report: Path | None = None
        self._then: Callable[[dict[str, Any]], str] | None = None
        self._warnings: list[str] = []
        self.walk, self.layers = PointLabelling(canvas, workspace, self), ValidationLayers(workspace)
        self.count = QgsSpinBox()
        self.count.setRange(1, 100_000)
        self.count.setSuffix(" points")
        self.count.setClearValue(1, "About 320 points")
        self.count.setToolTip("320 points measure the accuracy to about 4% either way, and 100 to about 7%.")
        self.draw_button = button("1. Draw points", self._draw, "Random points over the map, away from your samples")
        self.label_button = button("", lambda: self._attempt(self.walk.stop if self.walk.running else self.walk.start))
        self.classes, self.other = ClassList(), QLineEdit()
        self.classes.itemClicked.connect(lambda item: self._answer(self.classes.indexOfTopLevelItem(item)))
        self.other.setPlaceholderText("Another class")
        self.other.returnPressed.connect(self._answer_other)
        self.back = button("Back", partial(self._attempt, self.walk.back))
        self.skip = button("Skip", partial(self._attempt, self.walk.skip), "Leave this point without a class (N)")
        self.assess_button = button("3. Assess accuracy", self._assess, "Compare the map with the labelled points")
        self.report_button = button("Open report", self._open_report)
        self.prompt, self.status, self.bar = text_label(), text_label(), progress_bar()
        self._lay_out()
        self.run = AlgorithmRun(self)
        self.run.progressed.connect(self.bar.setValue)
        self.run.warned.connect(lambda text: self._warnings.append(text))
        self.run.ended.connect(self._ended)
        self.layers.points_changed.connect(lambda: self.walk.choose(self.layers.points))
        for signal in (self.walk.changed, self.layers.changed):
            signal.connect(self._refresh)
        for signal in (workspace.switched, workspace.map_replaced):
            signal.connect(self._forget)
        self._forget()

    def _lay_out(self) -> None:
        self.body.addWidget(text_label("To measure the map's accuracy, label random points while it is hidden."))
        self.body.addWidget(self.layers)
        self.body.addLayout(row(self.draw_button, self.count, wide=self.draw_button))
        self.body.addWidget(self.label_button)
        self.body.addWidget(self.classes, 1)
        # What comes and goes lies between the list and the buttons, so that neither moves.
        for widget in (self.status, self.bar, self.prompt):
            self.foot.addWidget(widget)
        self.foot.addLayout(row(self.other, self.back, self.skip))
        self.foot.addWidget(rule())
        self.foot.addLayout(row(self.assess_button, self.report_button, wide=self.assess_button))

    def enter(self) -> None:
        self._attempt(lambda: self._workspace.open_samples(create=False))
        self.walk.choose(self.layers.points)
        if self._report and self.layers.map is self._workspace.map and self._workspace.accuracy is None:
            show_text(self.status, f"The map has changed since {self._report.name}. Press '3. Assess accuracy' again.")
            self._report = None
            self._refresh()

    def leave(self) -> None:
        self.walk.stop()

    def shut_down(self) -> None:
        self.layers.shut_down()
        self.walk.remove()

    def key_action(self, key: str) -> Callable[[], object] | None:
        walk, index = self.walk, class_index(key)
        if key == "undo" and (walk.running or walk.history.can_undo):  # also after the last point
            return partial(self._attempt, walk.history.undo)
        if not walk.running:
            return None
        if index is not None:
            return partial(self._answer, index)
        actions: dict[str, Callable[[], object]] = {
            "n": partial(self._attempt, walk.skip),
            "redo": partial(self._attempt, walk.history.redo),
            "escape": walk.stop,
        }
        return actions.get(key)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except (ClickCoverError, OSError) as error:
            show_text(self.status, str(error))

    def _answer(self, index: int) -> None:
        if index < len(self._classes):
            self._attempt(lambda: self.walk.answer(self._classes[index].name))

    def _answer_other(self) -> None:
        name = class_name(self.other.text())
        if name:
            self.other.clear()
            spellings = {entry.name.casefold(): entry.name for entry in self._classes}
            self._attempt(lambda: self.walk.answer(spellings.get(name.casefold(), name)))

    def _draw(self) -> None:
        def drawn(results: dict[str, Any]) -> str:
            path = split_layer(results["OUTPUT"])[0]
            self.layers.choose_points(self._workspace.put_points(path))
            if self.isVisible():
                self.walk.start()
            return f"Your answers will be saved in {path.name}."

        question = (
            f"You have labelled {self.walk.labelled} points. Start again with new ones? The old stay in their file.\n\n"
            "To go on with them, answer No and press '2. Label the points'."
        )
        answers = QMessageBox.StandardButton
        if (
            self.walk.labelled
            and QMessageBox.question(self, "New points", question, defaultButton=answers.No) != answers.Yes
        ):
            return
        usual = self.layers.file("validation", ".gpkg")
        count = self.count.value() if self.count.value() > self.count.minimum() else None
        path = free_path(usual.parent, usual.stem, ".gpkg")
        # A second sample must not repeat the first.
        seed = sum(own.name.startswith(usual.stem) for own in path.parent.glob("*.gpkg"))
        self._start("sample", {"COUNT": count, "SEED": seed, "OUTPUT": str(path)}, drawn)

    def _assess(self) -> None:
        own = self.layers.map is self._workspace.map

        def assessed(results: dict[str, Any]) -> str:
            self._report, figures = Path(results["REPORT"]), json.loads(Path(results["FIGURES"]).read_text("utf-8"))
            if own:
                self._workspace.set_accuracy(figures)
            return f"{_headline(figures)}{few_points_text(figures)} Saved {self._report.name}."

        parameters = {
            "REFERENCE": _id(self.layers.points),
            "REPORT": str(self.layers.file("accuracy", ".html")),
            "FIGURES": QgsProcessingUtils.generateTempFilename("figures.json"),
        }
        self._start("assess", parameters, assessed)

    def _start(self, name: str, parameters: dict[str, Any], then: Callable[[dict[str, Any]], str]) -> None:
        if not ensure_environment(self):
            return
        store = self._workspace.store
        self.walk.stop()
        self._then, self._warnings = then, []
        self.bar.setValue(0)
        show_text(self.status, "")
        samples = store.layer.id() if store and store.samples else None
        self.run.start(name, {"INPUT": _id(self.layers.map), "SAMPLES": samples, **parameters})
        self._refresh()

    def _ended(self, results: dict[str, Any], error: str) -> None:
        then, self._then = self._then, None
        if then:
            self._attempt(lambda: show_text(self.status, " ".join([error or then(results), *self._warnings[:2]])))
        self._refresh()

    def _open_report(self) -> None:
        if self._report:
            show_text(self.prompt, f"The report opens in your browser. It is {self._report}.")
            open_file(self._report)

    def _forget(self) -> None:
        self.run.cancel()
        self._report = self._then = None
        self.other.clear()
        show_text(self.status, "")
        self.walk.choose(self.layers.points)

    def _refresh(self) -> None:
        walk, store, idle = self.walk, self._workspace.store, not self.run.running
        own = store.classes if store else []
        known = {entry.name.casefold() for entry in own}
        # Classes that only the points have come last, so that the samples' classes keep their keys.
        found = dict.fromkeys([*sorted(walk.strata), *filter(None, walk.answers.values())])
        others = [name for name in found if name.casefold() not in known]
        self._classes = [*own, *map(LandClass, others, range(len(others)), _colours(others, own))]
        names = [entry.name for entry in self._classes]
        self.classes.show_classes(self._classes, names.index(walk.given) if walk.given in names else -1)
        for widget in (self.classes, self.other, self.back, self.skip):
            widget.setEnabled(walk.running)
        self.draw_button.setEnabled(idle and self.layers.map is not None)
        self.label_button.setEnabled(idle and bool(walk.answers))
        self.label_button.setText("Stop labelling" if walk.running else "2. Label the points")
        self.assess_button.setEnabled(idle and self.layers.map is not None and walk.labelled > 0)
        self.report_button.setEnabled(self._report is not None)
        self.bar.setVisible(not idle)
        show_text(self.prompt, self._next_step())

    def _next_step(self) -> str:
        walk, count = self.walk, len(self.walk.answers)
        if walk.running:
            return f"Point {walk.position + 1} of {count}: what is at the centre of the ring? Press its class's key."
        if self.layers.map is None:
            return "Make a map on the Label tab first, or choose one under 'Map and points'."
        if not count:
            return ""
        return "All points are labelled." if walk.labelled == count else f"{walk.labelled} of {count} points labelled."


def _id(layer: QgsMapLayer | None) -> str | None:
    return None if layer is None else str(layer.id())


def _colours(names: list[str], known: list[LandClass]) -> list[str]:
    return [entry.colour for entry in build_classes(names, known)]


def _headline(figures: dict[str, Any]) -> str:
    if figures["adjusted_oa"] is None:
        return f"The map agrees with {figures['oa']:.0%} of the points."
    share, margin = figures["adjusted_oa"], figures["adjusted_oa_margin"]
    interval = f" (95% interval: {max(share - margin, 0):.0%} to {min(share + margin, 1):.0%})" if margin else ""
    return f"{share:.0%} of the map's area is right{interval}."
