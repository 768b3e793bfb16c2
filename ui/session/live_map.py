"""The live map: what is drawn over the image while labelling, and what the live model thinks of the samples."""

from __future__ import annotations

from enum import Enum
from typing import Any

from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ..bridge.crs import Place
from ..canvas.highlights import Highlight
from ..canvas.overlay import Overlay
from ..document.commands.base import Change, Part
from ..document.workspace import Workspace
from .live_drawing import LiveDrawing
from .session import Phase, Session

_IDLE_MILLISECONDS = 1200


class View(Enum):
    """What lies over the image. The worker knows the first two by their values."""

    CLASSES = "classes"
    UNCERTAINTY = "uncertainty"
    IMAGE = "image"
    MAP = "map"


class LiveMap(QObject):
    """It draws only while it is `in_front`, which is while the Label tab is.

    When the user pauses, the worker reviews the samples. `accuracy` is then its estimate, and `doubts` are the samples
    that look wrong, each with the likelier class. `reviewed` says that these two have changed, and `up_to_date`
    that they belong to the present samples.
    """

    view_changed = pyqtSignal()
    reviewed = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas, workspace: Workspace, session: Session, parent: QObject) -> None:
        super().__init__(parent)
        self._workspace, self._session = workspace, session
        self.overlay, self.split_lines = Overlay(canvas, self), Highlight(canvas, "white", 1)
        self._drawing = LiveDrawing(session, self.overlay, self)
        self.view, self.in_front, self.up_to_date = View.CLASSES, True, False
        self.accuracy: float | None = None
        self.doubts: list[tuple[Place, str]] = []
        self._idle = QTimer(self)
        self._idle.setSingleShot(True)
        self._idle.timeout.connect(self._review)
        session.phase_changed.connect(self._phase_changed)
        session.encoder.arrived.connect(self._features_arrived)
        workspace.changed.connect(self._document_changed)
        workspace.map_toggled.connect(self._follow_map)

    @property
    def busy(self) -> bool:
        """Whether more of the live map is to come."""
        return self._session.worker.busy or self._drawing.busy

    def remove(self) -> None:
        self._idle.stop()
        self.overlay.remove()
        self.split_lines.remove()

    def clear(self) -> None:
        self._drawing.clear()

    def show_view(self, view: View) -> None:
        """The finished map is opaque, so its layer is ticked only in its own view."""
        self.view = view
        self._workspace.document.show_map(view is View.MAP)
        self._redraw()
        self.view_changed.emit()

    def set_in_front(self, in_front: bool) -> None:
        self.in_front = in_front
        self._frame()
        self._follow_map()
        self._redraw()
        self.view_changed.emit()

    def _phase_changed(self) -> None:
        self._frame()
        if self._session.phase is Phase.STARTING:
            self._redraw()
        else:
            self._samples_changed()

    def _document_changed(self, change: Change) -> None:
        if change.parts & (Part.SAMPLES | Part.CLASSES):
            self._samples_changed()
        if change.parts & Part.LAYERS:
            self._follow_map()

    def _samples_changed(self) -> None:
        self._redraw()
        if self._workspace.document.can_map and self._session.objects:
            self._idle.start(_IDLE_MILLISECONDS)
        else:
            self._idle.stop()
            self.accuracy = None
        self.doubts, self.up_to_date = [], False
        self.reviewed.emit()

    def _features_arrived(self) -> None:
        if self._workspace.document.can_map:
            self._redraw()
            self._idle.start(_IDLE_MILLISECONDS)

    def _frame(self) -> None:
        self.overlay.frame(self._session.area if self.in_front else None, self._session.crs)

    def _redraw(self) -> None:
        document, session = self._workspace.document, self._session
        shown = self.in_front and session.running and self.view is not View.MAP
        splits = document.files.samples.splits.shapes(session.crs) if shown and document.files else []
        self.split_lines.show(splits, session.crs, apart=True)
        if not (shown and document.can_map and self.view is not View.IMAGE):
            self._drawing.clear()
        elif session.objects:
            self._drawing.draw(self.view.value, session.crs)
        else:
            self._drawing.pause()

    def _review(self) -> None:
        document, worker = self._workspace.document, self._session.worker
        if not self._session.running:
            return
        if worker.busy:
            self._idle.start(_IDLE_MILLISECONDS)
            return
        samples, classes = dict(document.samples), document.classes

        def answered(answer: dict[str, Any]) -> None:
            if answer.get("unencoded") and self._session.phase is Phase.READY:  # There are new samples elsewhere.
                self._session.encoder.start()
            if (document.samples, document.classes) == (samples, classes):
                self.accuracy, self.up_to_date, places = answer.get("accuracy"), True, list(samples)
                doubtful = [(row, label) for row, label in answer.get("doubtful", []) if row < len(places)]
                self.doubts = [(places[row], classes[label].name) for row, label in doubtful]
                self.reviewed.emit()

        worker.ask("review", self._session.request, answered)

    def _follow_map(self) -> None:
        """The user may tick or remove the map in the Layers panel, and Make map shows it."""
        visible = self._workspace.document.map_visible
        if self.in_front and visible != (self.view is View.MAP):
            self.view = View.MAP if visible else View.CLASSES
            self._redraw()
            self.view_changed.emit()
