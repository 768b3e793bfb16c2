"""The Validate tab's page for counts: draw random plots, check them, and estimate the true count."""

from __future__ import annotations

import json
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProcessingUtils
from qgis.gui import QgsMapCanvas, QgsSpinBox
from qgis.PyQt.QtCore import QObject
from qgis.PyQt.QtWidgets import QWidget

from ...common.counts import number_of
from ...common.paths import join_layer
from ..bridge.algorithm_run import AlgorithmRun
from ..bridge.database import checkpoint
from ..bridge.files import free_path
from ..document.commands.base import Change, Direction, Part
from ..document.commands.plots import CountsEstimated, PlotAnswer, PlotsDrawn
from ..document.plots import MISSED
from ..document.workspace import Workspace
from ..widgets.basic import ask, button, column, open_file, progress_bar, row, rule, show_text, text_label
from ..widgets.class_list import ClassList
from ..widgets.keys import class_index
from ..widgets.map_texts import estimate_text
from ..widgets.setup_dialog import ensure_environment
from ..widgets.status import StatusLine
from ..widgets.undo_buttons import UndoButtons
from .plot_checking import PlotChecking

_Results = dict[str, Any]
_USUAL_PLOTS, _FEWEST_PLOTS = 12, 2
_PURPOSE = "To measure the error of the count, mark what is wrong in a few random plots. Correct the map first."
_HOW_TO_MARK = (
    "Click the middle of each one that is missed, and right click each false one. If one outline covers two things, "
    "mark one of them as missed. Grey outlines belong to other plots. A second click removes a mark, and M hides "
    "the outlines."
)


class CountPage(QObject):
    """Its widgets are `body` and `foot`, for those two parts of the tab."""

    def __init__(self, canvas: QgsMapCanvas, workspace: Workspace, parent: QWidget) -> None:
        super().__init__(parent)
        self._workspace, self._chosen = workspace, 0
        self._then: Callable[[_Results], str] | None = None  # takes the running job's results, and gives a message
        self._disturbed = False  # whether the map or the marks have changed since the running job started
        self._warnings: list[str] = []
        self.hint, self.prompt, self.status, self.bar = text_label(), text_label(), StatusLine(), progress_bar()
        self.walk, self.history = PlotChecking(canvas, workspace, self.status), UndoButtons(workspace, self.status)
        self.number, self.classes = QgsSpinBox(), ClassList()
        self.number.setRange(_FEWEST_PLOTS, 1000)
        self.number.setSuffix(" plots")
        self.number.setClearValue(_USUAL_PLOTS)
        self.number.clear()
        self.number.setToolTip("Four times as many plots make the interval about half as wide.")
        self.draw_button = button("1. Draw plots", self._draw, "Random squares on the map")
        self.check_button = button("", self._start_or_stop)
        self.back, self.next_button = button("Back", self.walk.back), button("Next plot (N)", self.walk.next)
        self.estimate_button = button("3. Estimate the count", self._estimate, "Correct the count by what you marked")
        self.report_button = button("Open report", lambda: open_file(self._report))
        drawing = row(self.draw_button, self.number, wide=self.draw_button)
        self.body = column(text_label(_PURPOSE), drawing, self.check_button, self.classes, self.hint, None)
        stepping = row(self.back, self.next_button, wide=self.next_button)
        ending = row(self.estimate_button, self.report_button, wide=self.estimate_button)
        self.foot = column(self.status, self.bar, self.prompt, stepping, rule(), ending)
        self.run = AlgorithmRun(self)
        self.run.progressed.connect(self.bar.setValue)
        self.run.warned.connect(self._warnings.append)
        self.run.ended.connect(self._ended)
        self.classes.chosen.connect(self._choose)
        self.walk.changed.connect(self._refresh)
        workspace.changed.connect(self._document_changed)
        workspace.switched.connect(self._forget)
        self._refresh()

    def key_action(self, key: str) -> Callable[[], object] | None:
        document, index = self._workspace.document, class_index(key)
        if key == "undo" and isinstance(document.next_undo, PlotAnswer):
            return self.history.undo
        if key == "redo" and isinstance(document.next_redo, PlotAnswer):
            return self.history.redo
        if self.walk.plot is None:
            return None
        if index is not None:
            return partial(self._choose, index)
        return {"n": self.walk.next, "m": self.walk.toggle_outlines, "escape": self.walk.stop}.get(key)

    @property
    def _report(self) -> Path:
        return self._workspace.document.file("count", ".html")

    def _choose(self, index: int) -> None:
        if 0 <= index < len(self._workspace.document.counted):
            self._chosen = index
        self._refresh()

    def _start_or_stop(self) -> None:
        self.status.say()
        (self.walk.start if self.walk.plot is None else self.walk.stop)()

    def _draw(self) -> None:
        document = self._workspace.document
        question = f"You have checked {self.walk.checked} plots. Start again with new ones? The old stay in their file."
        if document.files is None or (self.walk.checked and not ask(self.body, question)):
            return
        usual = document.file("plots", ".gpkg")
        path = free_path(usual.parent, usual.stem, ".gpkg")
        # Plots that were corrected since would look better than the rest of the map, so new ones must lie elsewhere.
        seed = sum(other.name.startswith(usual.stem) for other in path.parent.glob("*.gpkg"))
        parameters = {"DESIGN": "plots", "COUNT": self.number.value(), "SEED": seed, "OUTPUT": str(path)}
        self._start("sample", parameters, partial(self._drawn, path))

    def _drawn(self, path: Path, _: _Results) -> str:
        document = self._workspace.document
        if document.files:
            document.do(PlotsDrawn(path, document.files.map.revision))
        if self.body.isVisible():
            self.walk.start()
        return f"Your marks will be saved in {path.name}."

    def _estimate(self) -> None:
        files = self._workspace.document.files
        if files and (path := files.plots.path):
            checkpoint(path)
            figures = QgsProcessingUtils.generateTempFilename("figures.json")
            parameters = {"REFERENCE": join_layer(path, "plots"), "REPORT": str(self._report), "FIGURES": figures}
            self._start("assess", parameters, self._estimated)

    def _estimated(self, results: _Results) -> str:
        self._workspace.document.do(CountsEstimated(json.loads(Path(results["FIGURES"]).read_text("utf-8"))["counts"]))
        return f"Saved {self._report.name}."

    def _start(self, name: str, parameters: dict[str, Any], then: Callable[[_Results], str]) -> None:
        document = self._workspace.document
        if not (ensure_environment(self.body) and self.status.attempt(document.read_outside_edits)):
            return
        if document.map is not None and document.files and self.status.attempt(document.files.map.require_saved):
            self.walk.stop()
            self._then, self._disturbed = then, False
            self._warnings.clear()
            self.bar.setValue(0)
            self.status.say()
            self.run.start(name, {"INPUT": document.map.id(), **parameters})
            self._refresh()

    def _ended(self, results: _Results, error: str) -> None:
        then, self._then = self._then, None
        if then and self.status.attempt(self._workspace.document.read_outside_edits):
            error = error or ("The map or the marks have changed meanwhile. Try again." if self._disturbed else "")
            self.status.attempt(lambda: self.status.say(" ".join([error or then(results), *self._warnings[:2]])))
        self._refresh()

    def _forget(self) -> None:
        self.run.cancel()
        self._then, self._chosen = None, 0
        self.status.say()

    def _document_changed(self, change: Change) -> None:
        command = change.command
        if change.parts & Part.MAP or isinstance(command, PlotAnswer):
            self._disturbed = True
        if change.parts & Part.MAP:
            self.status.say()
        if isinstance(command, PlotAnswer) and change.direction is not Direction.DONE and self.body.isVisible():
            self.walk.go_to(command.plot.number)
        if change.parts & (Part.CLASSES | Part.MAP):
            self._refresh()

    def _refresh(self) -> None:
        document, walk, idle = self._workspace.document, self.walk, not self.run.running
        counted, walking = document.counted, walk.plot is not None
        self._chosen = max(min(self._chosen, len(counted) - 1), 0)
        walk.name = counted[self._chosen].name if counted else ""
        self.classes.show_classes(counted, self._chosen)
        self.classes.setVisible(walking and len(counted) > 1)
        for widget in (self.back, self.next_button):
            widget.setEnabled(walking)
        self.draw_button.setEnabled(idle and document.map is not None)
        self.check_button.setEnabled(idle and bool(walk.plots))
        self.check_button.setText("Stop checking" if walking else "2. Check the plots")
        self.estimate_button.setEnabled(idle and walk.checked >= _FEWEST_PLOTS)
        self.report_button.setEnabled(bool(document.estimated_counts) and self._report.exists())
        self.bar.setVisible(not idle)
        show_text(self.hint, _HOW_TO_MARK if walking else "")
        show_text(self.prompt, self._state())

    def _state(self) -> str:
        document, walk = self._workspace.document, self.walk
        if walk.plot is not None:
            found = Counter(instance.name for instance in walk.instances)
            listed = ", ".join(number_of(found[entry.name], entry.name) for entry in document.counted)
            missed = sum(mark.kind == MISSED for mark in walk.marks.values())
            marked = f"You have marked {missed} missed and {len(walk.marks) - missed} false."
            return f"Plot {walk.plot.number} of {len(walk.plots)}: the map has {listed} here. {marked}"
        if document.estimated_counts:
            return " ".join(map(estimate_text, document.estimated_counts))
        if document.files and document.files.plots.outdated:
            return "The map has changed since the plots were drawn. Draw new ones."
        return f"{walk.checked} of {len(walk.plots)} plots checked." if walk.plots else ""
