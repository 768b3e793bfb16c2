"""The instances that the live model finds on the screen, beside those that the user has outlined."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsGeometry, QgsPointXY
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ...common import weights
from ..bridge.crs import bounds
from ..bridge.project import Connections
from ..canvas.instance_marks import InstanceMarks, Mark
from ..canvas.view import on_screen
from ..document.commands.base import Change, Part
from ..document.outlines import Outline, same_thing
from ..document.workspace import Workspace
from ..widgets.counting_weights import COUNTING_MODELS
from .live_map import LiveMap, View
from .outliner import Outliner
from .session import Phase, Session

_PAUSE_MILLISECONDS, _POLL_MILLISECONDS = 600, 200
_EXAMPLE_COLOUR, _FOUND_COLOUR = "#ffffff", "#ffe600"


class LiveInstances(QObject):
    """Geometries are in the session's CRS. `changed` says that any of these has changed.

    `examples` are the user's outlines, and `found` the model's. `notes` has the worker's remark for a class's name,
    and `searching` says that a newer answer is on its way.
    """

    changed = pyqtSignal()

    def __init__(
        self, canvas: QgsMapCanvas, workspace: Workspace, session: Session, live: LiveMap, outliner: Outliner
    ) -> None:
        super().__init__(live)
        self._canvas, self._workspace, self._session = canvas, workspace, session
        self._live, self._outliner, self.marks = live, outliner, InstanceMarks(canvas)
        self.examples: list[Outline] = []
        self.found: list[Outline] = []
        self._answer: list[Outline] = []  # `found`, and what the user has judged since
        self.notes: dict[str, str] = {}
        self.searching = False
        self._request: dict[str, Any] | None = None  # the one that is being worked through, or has been answered
        self._later = QTimer(self)
        self._later.setSingleShot(True)
        self._later.timeout.connect(self._search)
        self._poll = QTimer(self)
        self._poll.setSingleShot(True)
        self._poll.timeout.connect(self._ask)
        workspace.changed.connect(self._document_changed)
        session.phase_changed.connect(self._start_again)
        session.worker.failed.connect(self._failed)
        live.view_changed.connect(self.refresh)
        self._connections = Connections((canvas.extentsChanged, self._search_soon))

    def remove(self) -> None:
        self._connections.disconnect()
        self._later.stop()
        self._poll.stop()
        self.marks.remove()

    def at(self, point: QgsPointXY) -> tuple[Outline | None, Outline | None]:
        """The example and the found instance at a point."""
        example, found = (
            next((outline for outline in outlines if outline.geometry.contains(point)), None)
            for outlines in (self.examples, self.found)
        )
        return example, found

    def in_view(self, name: str) -> tuple[int, int]:
        """How many examples and found instances of a class have their middle on the screen."""
        view = on_screen(self._canvas, self._session.crs)
        examples, found = (
            sum(one.name == name and view.contains(one.geometry.boundingBox().center()) for one in outlines)
            for outlines in (self.examples, self.found)
        )
        return examples, found

    def refresh(self) -> None:
        """What the user has just said shows at once. The model's answer to it follows."""
        self._sort_out()
        self._search_soon()

    def _sort_out(self) -> None:
        files, crs = self._workspace.document.files, self._session.crs
        self.examples = files.examples(crs) if files and self._session.running else []
        counted = {entry.name for entry in self._workspace.document.counted}
        judged = [*self.examples, *files.removed(crs)] if files and self._answer else []
        self.found = [
            one
            for one in self._answer
            if one.name in counted and not any(same_thing(one.geometry, other.geometry) for other in judged)
        ]
        self._draw()

    @property
    def _shown(self) -> bool:
        return self._live.in_front and self._live.view is not View.MAP

    def _document_changed(self, change: Change) -> None:
        if change.parts & (Part.SAMPLES | Part.CLASSES | Part.CORRECTIONS) and self._live.in_front:
            self.refresh()

    def _start_again(self) -> None:
        self._answer, self.notes, self._request = [], {}, None
        self.refresh()

    def _failed(self, _: str) -> None:
        self.searching, self._request = False, None
        self.changed.emit()

    def _draw(self) -> None:
        colours = {entry.name: entry.colour for entry in self._workspace.document.classes}
        kinds = (self.found, _FOUND_COLOUR), (self.examples, _EXAMPLE_COLOUR)
        marks = [Mark(one.geometry, line, colours.get(one.name, line)) for outlines, line in kinds for one in outlines]
        self.marks.show_marks(marks if self._shown and self._live.view is not View.IMAGE else [], self._session.crs)

    def _search_soon(self) -> None:
        document = self._workspace.document
        able = self._shown and self._session.phase is Phase.READY and document.counted and document.can_map
        self.searching = bool(able) and all(map(weights.is_present, COUNTING_MODELS))
        if self.searching:
            self._later.start(_PAUSE_MILLISECONDS)
        else:
            self._later.stop()
            self._request = None
        self.changed.emit()

    def _search(self) -> None:
        if self._outliner.in_use or self._outliner.preparing:
            self._later.start(_POLL_MILLISECONDS)
        elif (request := self._present_request()) is None or request == self._request:
            self.searching = request is not None and (self._poll.isActive() or self._session.worker.has("instances"))
            self.changed.emit()
        else:
            self._request = request
            self._ask()

    def _ask(self) -> None:
        """The worker searches in the background, and is asked again and again until it has finished."""
        if (request := self._request) is not None:
            self._session.worker.ask("instances", request.copy, partial(self._answered, request))

    def _present_request(self) -> dict[str, Any] | None:
        document, session = self._workspace.document, self._session
        if document.files is None or (view := on_screen(self._canvas, session.crs)).isEmpty():
            return None
        labels = {entry.name: index for index, entry in enumerate(document.classes)}
        examples, removed = (
            [[one.geometry.asWkt(), labels[one.name]] for one in outlines if one.name in labels]
            for outlines in (self.examples, document.files.removed(session.crs))
        )
        counted = [labels[entry.name] for entry in document.counted]
        more = {"screen": bounds(view), "counted": counted, "examples": examples, "removed": removed}
        return {**session.request(**more), "samples": session.clicks(), "names": list(labels)}

    def _answered(self, request: dict[str, Any], answer: dict[str, Any]) -> None:
        if request is not self._request:
            return
        if answer["remaining"]:
            self._poll.start(_POLL_MILLISECONDS)
            return
        names = request["names"]
        self._answer = [Outline(names[label], QgsGeometry.fromWkt(text)) for text, label, *_ in answer["instances"]]
        self.notes = {names[label]: text for label, text in answer["notes"]}
        self.searching = self._later.isActive()  # Something may have changed meanwhile.
        self._sort_out()
        self.changed.emit()
