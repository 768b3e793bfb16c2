"""What a click on the Label tab does, and which class it gives."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...common.classes import LandClass
from ..canvas.outline_tool import NO_OUTLINE, Outlined
from ..document.class_lists import named
from ..document.commands.base import Command
from ..document.commands.instances import ExampleCleared, ExamplesAdded, FindRejected
from ..document.commands.labels import ObjectsSplit, SamplesLabelled
from ..document.document import Document
from ..document.outlines import Outline
from ..document.workspace import Workspace
from ..session.live_instances import LiveInstances
from ..session.live_map import LiveMap, View
from ..session.outliner import Outliner
from ..session.session import Session
from ..widgets.counting_weights import ensure_counting_weights
from ..widgets.status import StatusLine
from ..widgets.undo_buttons import UNDO_HINT
from .object_labels import label_changes

_OVERSHOOT_PIXELS = 3


class Labelling(QObject):
    """The target of the Label tab's `OutlineTool`. `clicked` says that the user has labelled with the mouse."""

    class_chosen = pyqtSignal()
    clicked = pyqtSignal()

    def __init__(
        self,
        workspace: Workspace,
        session: Session,
        live: LiveMap,
        outliner: Outliner,
        instances: LiveInstances,
        status: StatusLine,
    ) -> None:
        super().__init__(status)
        self._outliner, self._instances = outliner, instances
        self._workspace, self._session, self._live, self._status = workspace, session, live, status
        self._chosen = 0
        workspace.switched.connect(lambda: self.choose(0))

    @property
    def _document(self) -> Document:
        return self._workspace.document

    @property
    def current(self) -> LandClass | None:
        classes = self._document.classes
        return classes[min(self._chosen, len(classes) - 1)] if classes else None

    @property
    def colour(self) -> str:
        return self.current.colour if self.current else "white"

    @property
    def crs(self) -> QgsCoordinateReferenceSystem:
        return self._session.crs

    @property
    def outlining(self) -> bool:
        return self.current in self._document.counted

    def choose(self, index: int) -> None:
        self._chosen = index
        self.class_chosen.emit()

    def shapes(self, geometry: QgsGeometry, larger: bool) -> list[QgsGeometry]:
        return self._session.shapes(geometry, larger)

    def apply(
        self, shapes: Sequence[QgsGeometry], clicked: QgsPointXY | None, erase: bool, *, continuing: bool
    ) -> bool:
        """A click or a stroke of the map tool."""
        if erase and clicked is not None and self._remove_thing(clicked):
            return True
        if clicked is not None and self._may_label(clicked) and erase and self.outlining:
            shapes = self.shapes(QgsGeometry.fromPointXY(clicked), False)  # A bare click may lie there.
        if not shapes:
            return False
        if self._live.view is View.MAP:  # The finished map would hide the click.
            self._live.show_view(View.CLASSES)
        changed = self.label(shapes, clicked, erase=erase, continuing=continuing)
        self.clicked.emit()
        return changed

    def preview(self, point: QgsGeometry, then: Outlined) -> None:
        if self._session.area is None or point.intersects(self._session.area):
            self._outliner.preview(point, then)

    def take(self, outline: QgsGeometry) -> None:
        if self.current:
            self._add_example(self.current, [outline], 0)

    def take_likeliest(self, prompt: QgsGeometry) -> None:
        if self.current and self._may_label(prompt.boundingBox().center()) and ensure_counting_weights(self._status):
            self._outliner.outline(prompt, partial(self._add_example, self.current))

    def label(
        self,
        shapes: Sequence[QgsGeometry],
        clicked: QgsPointXY | None,
        *,
        erase: bool = False,
        continuing: bool = False,
        question: object = None,
    ) -> bool:
        """Replace the samples on each of these objects by one of the current class. True if anything changed."""
        files, current = self._document.files, self.current
        if files is None or not shapes:
            return False
        if current is None:
            self._status.say("Add a class first.")
            return False
        changes = label_changes(files.samples, shapes, self.crs, clicked, None if erase else current.name)
        return bool(changes) and self._do(SamplesLabelled(changes, question), continuing)

    def split(self, line: QgsGeometry) -> None:
        """Cut the objects that a line crosses. It is made a little longer, since people stop right at the edge."""
        if self._document.files and not line.isEmpty():
            more = _OVERSHOOT_PIXELS * self._document.files.pixels(self.crs).working
            self._do(ObjectsSplit(line.extendLine(more, more), self.crs), False)

    def _may_label(self, point: QgsPointXY) -> bool:
        inside = self._session.area is None or self._session.area.contains(point)
        if not inside:
            self._status.say("That is outside the outlined area. Choose another under 'Area and objects'.")
        return inside

    def _add_example(self, entry: LandClass, outlines: Sequence[QgsGeometry], chosen: int) -> None:
        self._status.say("" if outlines else NO_OUTLINE)
        if outlines and entry in self._document.classes:
            if self._live.view is not View.CLASSES:  # The example would not be seen.
                self._live.show_view(View.CLASSES)
            before = len(self._instances.examples)
            added = self._do(ExamplesAdded([Outline(entry.name, outlines[chosen])], self.crs), False)
            if added and (replaced := before + 1 - len(self._instances.examples)) > 0:
                self._status.say(f"This replaces {replaced} of your earlier outlines. Ctrl+Z takes it back.")
            self.clicked.emit()

    def _remove_thing(self, point: QgsPointXY) -> bool:
        """Clear the example at a point, or reject what was found there. Returns whether there was either."""
        example, found = self._instances.at(point)
        entry = named(self._document.classes, found.name) if found and self.outlining else None
        if example and (self.outlining or named(self._document.counted, example.name) is None):
            return self._do(ExampleCleared(example, self.crs), False)
        if found and entry and self._do(FindRejected(found.geometry, self.crs, entry), False):
            self._status.say(f"Removed, also from every later map. {UNDO_HINT}")
            return True
        return False

    def _do(self, command: Command, continuing: bool) -> bool:
        return self._status.attempt(lambda: self._document.do(command, continuing=continuing))
