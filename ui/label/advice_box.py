"""What to label next: suggestions, the running estimate, and samples that look wrong."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

from qgis.core import QgsGeometry, QgsPointXY
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtWidgets import QVBoxLayout, QWidget

from ..bridge.crs import Place
from ..canvas.highlights import Highlight
from ..canvas.view import pan_to
from ..document.commands.base import Change, Direction
from ..document.commands.labels import SamplesLabelled
from ..document.workspace import Workspace
from ..session.live_map import LiveMap, View
from ..session.session import Session
from ..widgets.basic import button, row, show_text, text_label
from .labelling import Labelling

_ESTIMATE = "About {:.0%} right, by the model's own guess."
_ESTIMATE_TIP = (
    "The model's confidence, calibrated on held-out clicks and averaged over the area. It trusts your labels, and "
    "cannot see a class that you have not named. It is easily 5 points off, and too low if you click only where the "
    "map is wrong. The Validate tab gives a figure that you can publish."
)
_SUGGESTION = "What is the object outlined in yellow? Press its class's key, N to skip it, or Esc to stop."


@dataclass(frozen=True)
class _Question:
    place: Place
    text: str
    suggested: bool


class AdviceBox(QWidget):
    """Asks about one object at a time, which a class's key then labels. Undoing an answer asks its question again."""

    def __init__(
        self, canvas: QgsMapCanvas, workspace: Workspace, session: Session, live: LiveMap, labelling: Labelling
    ) -> None:
        super().__init__()
        self._canvas, self._workspace, self._session = canvas, workspace, session
        self._live, self._labelling = live, labelling
        self.highlight = Highlight(canvas, "#ffe600", 3)
        self._open: _Question | None = None
        self._request: object = None  # The suggestion that is awaited. Any other comes too late.
        self._skipped: list[Place] = []
        self._doubts_seen = 0
        self.suggest_button = button("Suggest next", self.suggest, "Go to the object whose label would help most (N)")
        self.doubt_button = button("", self._show_doubt, "Go to a sample that looks mislabelled")
        self.prompt, self.estimate, self.encoding = text_label(), text_label(), text_label()
        self.estimate.setToolTip(f"<p>{_ESTIMATE_TIP}</p>")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.encoding)
        layout.addWidget(self.estimate)
        layout.addWidget(self.prompt)
        layout.addLayout(row(self.suggest_button, self.doubt_button))
        for signal in (session.objects_changed, live.reviewed, live.view_changed, labelling.class_chosen):
            signal.connect(self._refresh)
        session.encoder.changed.connect(self._show_encoding)
        labelling.clicked.connect(self._clicked)
        workspace.changed.connect(self._document_changed)
        workspace.switched.connect(self._skipped.clear)
        self.dismiss()
        self._show_encoding()

    @property
    def question(self) -> Place | None:
        """The place that is being asked about."""
        return self._open.place if self._open else None

    def suggest(self) -> None:
        """Ask the worker for a suggestion. The one in view is skipped."""
        if self.suggest_button.isEnabled():
            self._skipped += [self.question] if self.question else []
            self.dismiss()
            self._request = request = object()
            self._session.worker.ask(
                "suggest", lambda: self._session.request(skipped=self._skipped), partial(self._suggested, request)
            )

    def answer(self) -> None:
        """Give the object in question the current class."""
        objects, question = self._session.objects, self._open
        if question and objects:
            point = QgsPointXY(*question.place)
            self.dismiss()
            self._labelling.label(objects.at(point), point, question=question)
            if question.suggested:
                self.suggest()

    def dismiss(self) -> None:
        self._open = self._request = None
        self.highlight.hide()
        self._live.overlay.reveal(QgsGeometry())
        show_text(self.prompt, "")
        self._refresh()

    def _clicked(self) -> None:
        """The user has gone back to the mouse, so the next key must only choose a class."""
        if self._open or self._request:
            self.dismiss()

    def _document_changed(self, change: Change) -> None:
        if change.direction is Direction.DONE:
            return
        self.dismiss()
        question = change.command.question if isinstance(change.command, SamplesLabelled) else None
        if change.direction is Direction.UNDONE and isinstance(question, _Question) and self._live.in_front:
            self._ask(question)

    def _suggested(self, request: object, answer: dict[str, Any]) -> None:
        if request is self._request and "point" in answer:
            self._ask(_Question(tuple(answer["point"]), _SUGGESTION, suggested=True))
        elif request is self._request:
            show_text(self.prompt, "There is nothing left to ask here.")

    def _show_doubt(self) -> None:
        if doubts := self._live.doubts:
            place, likelier = doubts[self._doubts_seen % len(doubts)]
            self._doubts_seen += 1
            self.dismiss()
            text = (
                f"You labelled this '{self._workspace.document.samples[place]}', but it looks like '{likelier}'. "
                "Press a class's key, or Esc to keep it."
            )
            self._ask(_Question(self._session.on_image(place), text, suggested=False))

    def _ask(self, question: _Question) -> None:
        session, image, point = self._session, self._workspace.document.image, QgsPointXY(*question.place)
        if session.objects and image is not None:
            if self._live.view is View.MAP:
                self._live.show_view(View.CLASSES)
            self._open, shapes = question, session.objects.at(point)
            pan_to(self._canvas, point, session.crs, image.rasterUnitsPerPixelX())
            self.highlight.show(shapes, session.crs)
            self._live.overlay.reveal(shapes[0] if shapes else QgsGeometry.fromPointXY(point))
            show_text(self.prompt, question.text)
            self._canvas.setFocus()
            self._refresh()

    def _refresh(self) -> None:
        count, ready = len(self._live.doubts), self._workspace.document.can_map and self._session.objects is not None
        if self._open and (not ready or self._live.view is View.MAP):
            self.dismiss()
        self.suggest_button.setEnabled(ready)
        self.suggest_button.setText("Skip" if self._open and self._open.suggested else "Suggest next")
        self.doubt_button.setVisible(count > 0)
        self.doubt_button.setText(f"Check {count} doubtful")
        show_text(self.estimate, self._estimate())

    def _show_encoding(self) -> None:
        show_text(self.encoding, self._session.encoder.text)
        self.encoding.setToolTip(self._session.encoder.reason)

    def _estimate(self) -> str:
        """The model knows nothing of a class without clicks, so its figure would then be too high."""
        accuracy, document = self._live.accuracy, self._workspace.document
        if accuracy is None or self._labelling.outlining:  # Below a count, it would be taken for the count's accuracy.
            return ""
        counts = document.counts
        unclicked = [entry.name for entry in document.classes if not counts[entry.name]]
        if unclicked:
            return f"No clicks yet on {', '.join(unclicked[:4])}{' and more' if len(unclicked) > 4 else ''}."
        return _ESTIMATE.format(accuracy)
