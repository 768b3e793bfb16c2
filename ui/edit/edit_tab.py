"""The Edit tab: correcting the map, with the keys and the undo of labelling."""

from __future__ import annotations

from functools import partial
from typing import Any, Callable

from qgis.core import QgsGeometry
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtWidgets import QHBoxLayout

from ...common.errors import ClickCoverError
from ..bridge import styles
from ..bridge.crs import reprojected
from ..canvas.highlights import Highlight
from ..canvas.object_tool import ObjectTool
from ..canvas.sketch_tool import SketchTool
from ..document.workspace import Workspace
from ..label.label_tab import LabelTab
from ..widgets.basic import button, icon_button, row, rule, show_text, text_label
from ..widgets.class_list import ClassList
from ..widgets.keys import class_index
from ..widgets.tab import Tab
from .editing import Editing, Mode
from .review import Review

_HOW_TO_DRAW = "Drag, or click its corners and end with a right click."
_MODES = {
    Mode.PATCH: ("Patch", "Choose a class, and click a patch to give it that class."),
    Mode.OBJECT: ("Object", "Choose a class, and click or drag over objects in a patch. Shift takes a larger one."),
    Mode.PAINT: ("Paint", f"Choose a class, and draw a shape. {_HOW_TO_DRAW}"),
    Mode.SPLIT: ("Split", f"Draw a line right across a patch. {_HOW_TO_DRAW}"),
    Mode.MERGE: ("Merge", "Click the patch to keep, and then the neighbour that joins it."),
}


class EditTab(Tab):
    def __init__(self, canvas: QgsMapCanvas, workspace: Workspace, label: LabelTab) -> None:
        super().__init__()
        self._canvas, self._workspace, self._in_front = canvas, workspace, False
        self._shown_as: object = None
        self.editing = editing = Editing(workspace, label.labelling, label.result.run, self)
        self.review, self._anchor = Review(canvas, workspace, editing), Highlight(canvas, "#ffe600", 3)
        self._clicking = ObjectTool(canvas, editing)
        self._sketching = {Mode.PAINT: SketchTool(canvas, closed=True), Mode.SPLIT: SketchTool(canvas, closed=False)}
        self.modes = {mode: button(text, partial(self._choose_mode, mode), tip) for mode, (text, tip) in _MODES.items()}
        self.hint, self.status, self.prompt = text_label(), text_label(), text_label()
        self.saved = text_label(
            "Corrections are saved at once. Make map, on the Label tab, keeps them and clears their crumbs."
        )
        self.classes = ClassList()
        self.undo_button = icon_button("/mActionUndo.svg", self._undo, "Undo (Ctrl+Z)")
        self.redo_button = icon_button("/mActionRedo.svg", self._redo, "Redo (Ctrl+Y)")
        self.next_button = button("Check next patch", self.review.next, "Go to the least certain large patch (N)")
        self.discard_button = button("Discard", editing.discard, "Leave all corrections out of the next Make map")
        self._lay_out()
        self.classes.chosen.connect(self._choose_class)
        for tool in self._sketching.values():
            tool.drawn.connect(self._sketched)
        editing.said.connect(partial(show_text, self.status))
        for signal in (editing.changed, editing.history.changed, self.review.changed, canvas.mapToolSet):
            signal.connect(self._refresh)
        self._refresh()

    def _lay_out(self) -> None:
        tools = QHBoxLayout()
        tools.setSpacing(2)
        for own in self.modes.values():
            own.setCheckable(True)
            own.setMinimumWidth(own.fontMetrics().horizontalAdvance(own.text()) + 10)
            tools.addWidget(own)
        self.body.addLayout(tools)
        self.body.addWidget(self.hint)
        self.body.addWidget(self.classes, 1)
        self.foot.addWidget(self.status)
        self.foot.addWidget(self.prompt)
        self.foot.addLayout(row(self.undo_button, self.redo_button, self.next_button, wide=self.next_button))
        self.foot.addWidget(rule())
        self.foot.addLayout(row(self.saved, self.discard_button, wide=self.saved))

    def enter(self) -> None:
        self._in_front, self.editing.chosen = True, -1
        try:
            self._workspace.open_samples(create=False)
            show_text(self.status, "")
        except (ClickCoverError, OSError) as error:
            show_text(self.status, str(error))
        self._workspace.show_map(True)
        self._choose_mode(self.editing.mode)

    def leave(self) -> None:
        self._in_front = False
        self._canvas.unsetMapTool(self._tool)
        self.editing.let_go()
        self.review.stop()

    def shut_down(self) -> None:
        self._canvas.mapToolSet.disconnect(self._refresh)
        for marks in (self._clicking.highlight, self.review.highlight, self._anchor):
            marks.remove()
        for tool in self._sketching.values():
            tool.remove()

    def key_action(self, key: str) -> Callable[[], object] | None:
        if self._workspace.map is None or not (self._canvas.mapTool() is self._tool or self.review.question):
            return None
        if (index := class_index(key)) is not None:
            return partial(self._class_key, index) if index < len(self.editing.classes) else None
        actions: dict[str, Callable[[], object]] = {
            "m": lambda: self._workspace.show_map(not self._workspace.map_visible),
            "n": self.review.next,
            "escape": self._escape,
            "undo": self._undo,
            "redo": self._redo,
        }
        return actions.get(key)

    @property
    def _tool(self) -> Any:
        return self._sketching.get(self.editing.mode, self._clicking)

    def _choose_mode(self, mode: Mode) -> None:
        self.editing.mode = mode
        if self._workspace.map is not None:
            self._canvas.setMapTool(self._tool)
            self._canvas.setFocus()
        self.editing.let_go()

    def _choose_class(self, index: int) -> None:
        self.editing.chosen = index
        self._refresh()

    def _class_key(self, index: int) -> None:
        self._choose_class(index)
        self.review.answer()

    def _sketched(self, sketch: QgsGeometry) -> None:
        self.editing.sketched(reprojected(sketch, self._canvas.mapSettings().destinationCrs(), self.editing.crs))

    def _escape(self) -> None:
        for tool in self._sketching.values():
            tool.cancel()
        self.editing.let_go()
        self.review.stop()

    def _undo(self) -> None:
        if self._tool is not self._clicking and self._tool.drawing:
            self._tool.take_back()
        elif not self.review.take_back():
            self._travel(self.editing.history.undo, "Took back the last correction." * self.editing.history.can_undo)

    def _redo(self) -> None:
        self._travel(self.editing.history.redo, "Made the correction again." * self.editing.history.can_redo)

    def _travel(self, move: Callable[[], None], text: str) -> None:
        """It says what it did, since that may be out of sight."""
        self._clicking.highlight.hide()
        self.editing.let_go()
        self.editing.attempt(lambda _: move(), text)

    def _refresh(self, *_: object) -> None:
        self._show_through()
        if not self._in_front:
            return
        editing, store, ready = self.editing, self._workspace.store, self._workspace.map is not None
        for mode, own in self.modes.items():
            own.setEnabled(ready)
            own.setChecked(mode is editing.mode and self._canvas.mapTool() is self._tool)
        self.classes.show_classes(editing.classes, min(editing.chosen, len(editing.classes) - 1))
        self.classes.setEnabled(ready)
        self._sketching[Mode.PAINT].set_colour(editing.colour)
        marked = editing.pieces if editing.anchor is None else editing.patches(editing.anchor)[:1]
        self._anchor.show(marked, editing.crs, apart=True)
        self.undo_button.setEnabled(editing.history.can_undo)
        self.redo_button.setEnabled(editing.history.can_redo)
        self.next_button.setEnabled(ready)
        self.discard_button.setVisible(ready and store is not None and len(store.corrections) > 0)
        show_text(self.prompt, self.review.prompt)
        self.hint.setText(self._next_step())

    def _next_step(self) -> str:
        if self._workspace.map is None:
            return "Make a map on the Label tab first."
        if self.editing.mode is Mode.OBJECT and not self.editing.has_objects:
            return "Press Start on the Label tab first, to find the image's objects."
        return f"{_MODES[self.editing.mode][1]} M hides the map."

    def _show_through(self) -> None:
        """The layer's own style, which the project saves and the layout prints, stays as it is."""
        layer = self._workspace.map if self._in_front else None
        shown_as = None if layer is None else (layer.id(), self.editing.classes)
        if shown_as != self._shown_as:
            self._shown_as = shown_as
            styled = {} if layer is None else {layer.id(): styles.seen_through(layer)}
            self._canvas.setLayerStyleOverrides(styled)
            self._canvas.refresh()
        if layer is None:
            self._anchor.hide()
            self._canvas.unsetMapTool(self._tool)
