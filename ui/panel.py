"""The dock panel: its boxes, the map tool and the keys, wired together."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

from qgis.gui import QgsDockWidget
from qgis.PyQt.QtWidgets import QComboBox, QFrame, QScrollArea, QTabWidget, QVBoxLayout, QWidget

from .advice_box import AdviceBox
from .class_box import ClassBox
from .keys import KeyFilter
from .label_tool import LabelTool
from .labelling import Labelling
from .result_box import ResultBox
from .source_box import SourceBox
from .validation_tab import ValidationTab
from .widgets import icon_button, row, show_text, text_label

_VIEWS = {"classes": "Live map (M)", "uncertainty": "Uncertainty (U)", "hidden": "Image only (M)"}


class Panel(QgsDockWidget):
    def __init__(self, iface: Any) -> None:
        super().__init__("ClickCover", iface.mainWindow())
        self.setObjectName("ClickCoverPanel")
        self._canvas = canvas = iface.mapCanvas()
        self.labelling = labelling = Labelling(canvas, self)
        self.tool = LabelTool(canvas, labelling)
        self.source = SourceBox(canvas, labelling)
        self.classes = ClassBox(labelling, self.source.file_of)
        self.advice, self.result = AdviceBox(canvas, labelling), ResultBox(labelling)
        self.validation = ValidationTab(canvas, labelling)
        self.status, self.hint, self.view = text_label(), text_label(), QComboBox()
        self.view.addItems(_VIEWS.values())
        self.view.setToolTip("What lies over the image. In the uncertainty view, bright objects are the least sure.")
        self.view.activated.connect(lambda index: labelling.show_view(list(_VIEWS)[index]))
        self.tool_button = icon_button("/mActionSelect.svg", self._take_tool, "Label objects by clicking")
        self.tool_button.setCheckable(True)
        self.tool.setButton(self.tool_button)
        self.undo_button = icon_button("/mActionUndo.svg", partial(self._history, "undo"), "Undo (Ctrl+Z)")
        self.redo_button = icon_button("/mActionRedo.svg", partial(self._history, "redo"), "Redo (Ctrl+Y)")
        self.tabs = QTabWidget()
        self.tabs.addTab(_scrolling(self._label_tab()), "Label")
        self.tabs.addTab(_scrolling(self.validation), "Validate")
        self.tabs.currentChanged.connect(self._tab_changed)
        self.setWidget(self.tabs)
        self._keys = KeyFilter(self._key_action, self)
        for widget in (canvas, self, self.classes.list, self.validation.classes, self.view):
            widget.installEventFilter(self._keys)
        self._objects: object = None
        self.status.hide()
        labelling.said.connect(partial(show_text, self.status))
        labelling.changed.connect(self._refresh)
        self.result.run.loss_measured.connect(self._show_training)
        self.closed.connect(self._leave)
        self._refresh()

    def _label_tab(self) -> QWidget:
        tab, line = QWidget(), QFrame()
        line.setFrameShape(QFrame.Shape.HLine)
        line.setFrameShadow(QFrame.Shadow.Sunken)
        layout = QVBoxLayout(tab)
        layout.setContentsMargins(6, 6, 6, 6)
        layout.addWidget(self.source)
        layout.addWidget(self.status)
        layout.addWidget(self.classes, 1)
        layout.addLayout(row(self.tool_button, self.undo_button, self.redo_button, self.view, wide=self.view))
        for widget in (self.hint, self.advice, line, self.result):
            layout.addWidget(widget)
        tab.setMinimumWidth(280)
        return tab

    def shut_down(self) -> None:
        self._canvas.removeEventFilter(self._keys)
        self._canvas.unsetMapTool(self.tool)
        for part in (self.validation, self.source, self.labelling):
            part.shut_down()
        self.tool.highlight.remove()
        self.advice.highlight.remove()

    def _show_training(self, *_: object) -> None:
        """On a small screen the curve starts out of view."""
        if len(self.result.curve.points) == 2:
            self.tabs.widget(0).ensureWidgetVisible(self.result.device)

    def _leave(self) -> None:
        self.validation.stop()
        self.labelling.stop()
        show_text(self.status, "")

    def _take_tool(self) -> None:
        self._canvas.setMapTool(self.tool)
        self.tool_button.setChecked(True)
        if not self.classes.name.hasFocus():
            (self._canvas if self.labelling.current else self.classes.name).setFocus()

    def _tab_changed(self, index: int) -> None:
        if index:
            self.advice.dismiss()
            self._canvas.unsetMapTool(self.tool)
        else:
            self.validation.stop()
            if self.labelling.objects:
                self._take_tool()

    def _history(self, direction: str) -> None:
        if self.labelling.store:
            self.labelling.attempt(getattr(self.labelling.store, direction))

    def _choose(self, index: int) -> None:
        if self.labelling.store and index < len(self.labelling.store.classes):
            self.labelling.choose(index)
            self.advice.answer()

    def _toggle(self, view: str, otherwise: str) -> None:
        self.labelling.show_view(otherwise if self.labelling.view == view else view)

    def _key_action(self, key: str) -> Callable[[], object] | None:
        digit = int(key) - 1 if key in tuple("123456789") else None
        if self.validation.layer is not None:
            others: dict[str, Callable[[], object]] = {
                "n": partial(self.validation.step, 1),
                "undo": partial(self.validation.step, -1),
                "escape": self.validation.stop,
            }
            return others.get(key) if digit is None else partial(self.validation.answer, digit)
        if self.labelling.store is None or not (self._canvas.mapTool() is self.tool or self.advice.question):
            return None
        actions: dict[str, Callable[[], object]] = {
            "m": partial(self._toggle, "hidden", "classes"),
            "u": partial(self._toggle, "uncertainty", "classes"),
            "n": self.advice.suggest,
            "escape": self.advice.dismiss,
            "undo": partial(self._history, "undo"),
            "redo": partial(self._history, "redo"),
        }
        return actions.get(key) if digit is None else partial(self._choose, digit)

    def _refresh(self) -> None:
        labelling, store = self.labelling, self.labelling.store
        if labelling.objects is not self._objects:
            self._objects = labelling.objects
            if labelling.objects is None:
                self._canvas.unsetMapTool(self.tool)
            elif self.tabs.currentIndex() == 0:
                self._take_tool()
        self.tool_button.setEnabled(labelling.objects is not None)
        self.undo_button.setEnabled(bool(store and store.can_undo))
        self.redo_button.setEnabled(bool(store and store.can_redo))
        self.view.setEnabled(labelling.can_map)
        self.view.setCurrentText(_VIEWS[labelling.view])
        show_text(self.hint, self._next_step())

    def _next_step(self) -> str:
        store = self.labelling.store
        if store is None:
            return "Choose an image above, and press Start."
        if len(store.classes) < 2:
            return "Type a name for each class that you want to map, and press Enter."
        if len(store.samples) < 15:
            live = "" if self.labelling.can_map else " The map appears once two classes have a sample."
            return (
                "Choose a class, then click or drag over its objects. A right click clears; "
                f"Shift takes a larger object.{live}"
            )
        return ""


def _scrolling(widget: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(widget)
    area.setMinimumWidth(300)
    return area
