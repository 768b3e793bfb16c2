"""The Label tab: its boxes, the map tool and the keys, wired together."""

from __future__ import annotations

from functools import partial
from typing import Callable, cast

from qgis.core import QgsGeometry
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtGui import QStandardItemModel
from qgis.PyQt.QtWidgets import QComboBox

from ..bridge.crs import reprojected
from ..canvas.object_tool import ObjectTool
from ..canvas.sketch_tool import SketchTool
from ..document.workspace import Workspace
from ..session.labelling import Labelling, View
from ..widgets.basic import icon_button, row, rule, show_text, text_label
from ..widgets.keys import class_index
from ..widgets.tab import Tab
from .advice_box import AdviceBox
from .axis_preview import AxisPreview
from .class_box import ClassBox
from .display_notice import DisplayNotice
from .result_box import ResultBox
from .source_box import SourceBox

_VIEWS = {
    View.CLASSES: "Live map (M)",
    View.UNCERTAINTY: "Uncertainty (U)",
    View.IMAGE: "Image only (M)",
    View.MAP: "Finished map",
}


class LabelTab(Tab):
    def __init__(self, canvas: QgsMapCanvas, workspace: Workspace) -> None:
        super().__init__()
        self._canvas, self._workspace = canvas, workspace
        self.labelling = labelling = Labelling(canvas, workspace, self)
        self.status, self.hint, self.view = text_label(), text_label(), QComboBox()
        self.status.hide()
        labelling.said.connect(partial(show_text, self.status))
        self.tool = ObjectTool(canvas, labelling)
        self.source, self.display = SourceBox(canvas, workspace, labelling), DisplayNotice(workspace, labelling)
        self.classes = ClassBox(labelling, self.source.file_of)
        self.advice, self.result = AdviceBox(canvas, labelling), ResultBox(workspace, labelling)
        self.axis = AxisPreview(canvas, self.tool, self.result.method, labelling)
        self.view.addItems(_VIEWS.values())
        self.view.setToolTip("What lies over the image. In the uncertainty view, bright objects are the least sure.")
        self.view.activated.connect(lambda index: labelling.show_view(list(_VIEWS)[index]))
        self.tool_button = icon_button("/mActionSelect.svg", self._take_tool, "Label objects by clicking")
        self.tool_button.setCheckable(True)
        self.tool.setButton(self.tool_button)
        self.knife = SketchTool(canvas, closed=False)
        self.knife.drawn.connect(self._split)
        self._lit: list[QgsGeometry] = []
        self.tool.hovered.connect(self._light)
        self.knife.deactivated.connect(self.tool.highlight.hide)
        self.split_button = icon_button("/mActionSplitFeatures.svg", self._take_knife, "Split an object by a line (S)")
        self.split_button.setCheckable(True)
        self.knife.setButton(self.split_button)
        self.source.study_area.done.connect(self._take_tool)
        self.undo_button = icon_button("/mActionUndo.svg", self._undo, "Undo (Ctrl+Z)")
        self.redo_button = icon_button("/mActionRedo.svg", self._redo, "Redo (Ctrl+Y)")
        self.body.addWidget(self.source)
        self.body.addWidget(self.display)
        self.body.addWidget(self.classes, 1)
        # Messages lie between the list and the buttons, so that neither moves, and are never scrolled out of sight.
        self.foot.addWidget(self.status)
        self.foot.addWidget(self.hint)
        self.foot.addWidget(self.advice)
        self.foot.addLayout(
            row(self.tool_button, self.split_button, self.undo_button, self.redo_button, self.view, wide=self.view)
        )
        for widget in (rule(), self.result):
            self.foot.addWidget(widget)
        self._objects: object = None
        self._store: object = None
        labelling.changed.connect(self._refresh)
        canvas.mapToolSet.connect(self._show_hint)
        self._refresh()

    def enter(self) -> None:
        self.labelling.set_in_front(True)
        if self.labelling.objects:
            self._take_tool()

    def leave(self) -> None:
        self.advice.dismiss()
        self.source.area.stop_drawing()
        self._drop_tools()
        self.source.layers.show_image()
        self.labelling.set_in_front(False)

    def stop(self) -> None:
        self.source.area.stop_drawing()
        self.source.layers.show_image()
        self.labelling.stop()
        show_text(self.status, "")

    def shut_down(self) -> None:
        self._canvas.mapToolSet.disconnect(self._show_hint)
        for part in (self.source, self.labelling):
            part.shut_down()
        self.tool.highlight.remove()
        self.knife.remove()
        self.axis.remove()
        self.advice.highlight.remove()

    def finish_typing(self) -> None:
        if self.classes.name.text().strip():
            self.classes.add()

    def key_action(self, key: str) -> Callable[[], object] | None:
        store, index = self.labelling.store, class_index(key)
        sketch = next((own for own in (self.knife, self.source.study_area.tool) if own is self._canvas.mapTool()), None)
        if sketch is not None:
            while_drawing: dict[str, Callable[[], object]] = {"escape": self._take_tool, "undo": sketch.take_back}
            return while_drawing.get(key)
        starting = self.labelling.objects is None and (index is not None or key in ("undo", "redo"))
        if store is None or not (self._canvas.mapTool() is self.tool or self.advice.question or starting):
            return None
        if index is not None:
            known = len(store.classes) + bool(self.classes.name.text().strip())
            return partial(self._choose, index) if index < known else None
        actions: dict[str, Callable[[], object]] = {
            "m": partial(self._toggle, View.IMAGE),
            "u": partial(self._toggle, View.UNCERTAINTY),
            "l": self.source.layers.flip,
            "n": self.advice.suggest,
            "s": self._take_knife,
            "escape": self.advice.dismiss,
            "undo": self._undo,
            "redo": self._redo,
        }
        return actions.get(key)

    def _take_tool(self) -> None:
        self._canvas.setMapTool(self.tool)
        self.tool_button.setChecked(True)
        if not self.classes.name.hasFocus():
            (self._canvas if self.labelling.current else self.classes.name).setFocus()

    def _take_knife(self) -> None:
        lit = self._lit
        self.advice.dismiss()
        self._canvas.setMapTool(self.knife)
        self.tool.highlight.show(lit, self.labelling.crs)  # the object that is to be split
        self.split_button.setChecked(True)
        self._canvas.setFocus()

    def _light(self, shapes: list[QgsGeometry]) -> None:
        self._lit = shapes

    def _drop_tools(self) -> None:
        for tool in (self.tool, self.knife):
            self._canvas.unsetMapTool(tool)

    def _split(self, line: QgsGeometry) -> None:
        self.labelling.split(reprojected(line, self._canvas.mapSettings().destinationCrs(), self.labelling.crs))

    def _undo(self) -> None:
        if self.labelling.store:
            self.labelling.attempt(self.labelling.store.history.undo)

    def _redo(self) -> None:
        if self.labelling.store:
            self.labelling.attempt(self.labelling.store.history.redo)

    def _choose(self, index: int) -> None:
        if self.labelling.store and index < len(self.labelling.store.classes):
            self.labelling.choose(index)
            self.advice.answer()

    def _toggle(self, view: View) -> None:
        self.labelling.show_view(View.CLASSES if self.labelling.view is view else view)

    def _refresh(self) -> None:
        labelling, store = self.labelling, self.labelling.store
        if store is not self._store:
            self._store = store
            self.classes.name.clear()
            if store and not store.classes:  # they can be typed while the objects are being found
                self.classes.name.setFocus()
        if labelling.objects is not self._objects:
            self._objects = labelling.objects
            if labelling.objects is None:
                self._drop_tools()
            elif labelling.in_front:
                self._take_tool()
        for tool_button in (self.tool_button, self.split_button):
            tool_button.setEnabled(labelling.objects is not None)
        self.undo_button.setEnabled(bool(store and store.history.can_undo))
        self.redo_button.setEnabled(bool(store and store.history.can_redo))
        self.view.setEnabled(labelling.can_map)
        views = cast(QStandardItemModel, self.view.model())
        views.item(list(_VIEWS).index(View.MAP)).setEnabled(self._workspace.map is not None)
        self.view.setCurrentIndex(list(_VIEWS).index(labelling.view))
        self._show_hint()

    def _show_hint(self, *_: object) -> None:
        show_text(self.hint, self._next_step())

    def _next_step(self) -> str:
        store = self.labelling.store
        if store is None:
            return "Choose an image above, and press Start."
        if self._canvas.mapTool() is self.knife:
            return "Drag a line across the object, or click along it and end with a right click. Then label each piece."
        if len(store.classes) < 2:
            return "Type a name for each class that you want to map, and press Enter."
        if len(store.samples) < 15:
            live = "" if self.labelling.can_map else " The map appears once two classes have a sample."
            return (
                "Choose a class, then click or drag over its objects. A right click clears; "
                f"Shift takes a larger object.{live}"
            )
        return ""
