"""What a click on the Label tab does, and which class it gives."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...common.classes import LandClass
from ..document.commands.base import Command
from ..document.commands.labels import ObjectsSplit, SamplesLabelled
from ..document.document import Document
from ..document.workspace import Workspace
from ..session.live_map import LiveMap, View
from ..session.session import Session
from ..widgets.status import StatusLine
from .object_labels import label_changes

_OVERSHOOT_PIXELS = 3


class Labelling(QObject):
    """The target of the Label tab's `ObjectTool`. `clicked` says that the user has labelled with the mouse."""

    class_chosen = pyqtSignal()
    clicked = pyqtSignal()

    def __init__(self, workspace: Workspace, session: Session, live: LiveMap, status: StatusLine) -> None:
        super().__init__(status)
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

    def choose(self, index: int) -> None:
        self._chosen = index
        self.class_chosen.emit()

    def shapes(self, geometry: QgsGeometry, larger: bool) -> list[QgsGeometry]:
        return self._session.shapes(geometry, larger)

    def apply(
        self, shapes: Sequence[QgsGeometry], clicked: QgsPointXY | None, erase: bool, *, continuing: bool
    ) -> bool:
        """A click or a stroke of the map tool."""
        area = self._session.area
        if clicked is not None and area is not None and not area.contains(clicked):
            self._status.say("That is outside the outlined area. Choose another under 'Area and objects'.")
        if not shapes:
            return False
        if self._live.view is View.MAP:  # The finished map would hide the click.
            self._live.show_view(View.CLASSES)
        changed = self.label(shapes, clicked, erase=erase, continuing=continuing)
        self.clicked.emit()
        return changed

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
        if self._document.image is not None and not line.isEmpty():
            more = _OVERSHOOT_PIXELS * self._document.image.rasterUnitsPerPixelX()
            self._do(ObjectsSplit(line.extendLine(more, more), self.crs), False)

    def _do(self, command: Command, continuing: bool) -> bool:
        return self._status.attempt(lambda: self._document.do(command, continuing=continuing))
