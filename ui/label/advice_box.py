"""What to label next: suggestions, the running estimate, and samples that look wrong."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

from qgis.core import QgsGeometry, QgsPointXY
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtWidgets import QVBoxLayout, QWidget

from ..canvas.highlights import Highlight, pan_to
from ..document.history import Move
from ..document.sample_store import Place, SampleStore
from ..session.labelling import Labelling, View
from ..widgets.basic import button, row, show_text, text_label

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
    """`question` is the place that a number key labels next. Undoing an answer asks its question again."""

    def __init__(self, canvas: QgsMapCanvas, labelling: Labelling) -> None:
        super().__init__()
        self._canvas, self._labelling = canvas, labelling
        self.highlight = Highlight(canvas, "#ffe600", 3)
        self._open: _Question | None = None
        self._request: object = None  # the suggestion that is awaited; any other comes too late
        self._answered: dict[int, _Question] = {}  # by the depth of the history before the answer
        self._store: SampleStore | None = None
        self._skipped: list[Place] = []
        self._doubts_seen = 0
        self.suggest_button = button("Suggest next", self.suggest, "Go to the object whose label would help most (N)")
        self.doubt_button = button("", self._show_doubt, "Go to a sample that looks mislabelled")
        self.prompt, self.estimate = text_label(), text_label()
        self.estimate.setToolTip(f"<p>{_ESTIMATE_TIP}</p>")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.estimate)
        layout.addWidget(self.prompt)
        layout.addLayout(row(self.suggest_button, self.doubt_button))
        labelling.changed.connect(self._refresh)
        labelling.clicked.connect(self._clicked)
        self.dismiss()

    @property
    def question(self) -> Place | None:
        return self._open.place if self._open else None

    def suggest(self) -> None:
        """Ask for a suggestion, skipping the one in view."""
        if self.suggest_button.isEnabled():
            self._skipped += [self.question] if self.question else []
            self.dismiss()
            self._request = request = object()
            self._labelling.worker.ask(
                "suggest", lambda: self._labelling.request(skipped=self._skipped), partial(self._suggested, request)
            )

    def answer(self) -> None:
        """Give the object in question the current class."""
        objects, question, store = self._labelling.objects, self._open, self._labelling.store
        if question and objects and store:
            point, depth = QgsPointXY(*question.place), store.history.depth
            self.dismiss()
            if self._labelling.label(objects.at(point), point):
                self._answered[depth] = question
            if question.suggested:
                self.suggest()

    def dismiss(self) -> None:
        self._open = self._request = None
        self.highlight.hide()
        self._labelling.overlay.reveal(QgsGeometry())
        show_text(self.prompt, "")
        self._refresh()

    def _clicked(self) -> None:
        """The user has gone back to the mouse, so the next key must only choose a class."""
        if self._open or self._request:
            self.dismiss()

    def _history_moved(self, move: Move) -> None:
        depth = self._store.history.depth if self._store else 0
        if move is Move.RECORDED:  # it takes the place of any answers that were undone
            self._answered = {at: question for at, question in self._answered.items() if at < depth - 1}
            return
        self.dismiss()
        if move is Move.UNDONE and depth in self._answered:
            self._ask(self._answered[depth])

    def _suggested(self, request: object, answer: dict[str, Any]) -> None:
        if request is self._request and "point" in answer:
            self._ask(_Question(tuple(answer["point"]), _SUGGESTION, suggested=True))
        elif request is self._request:
            show_text(self.prompt, "There is nothing left to ask here.")

    def _show_doubt(self) -> None:
        doubts, store = self._labelling.doubts, self._labelling.store
        if doubts and store:
            place, likelier = doubts[self._doubts_seen % len(doubts)]
            self._doubts_seen += 1
            self.dismiss()
            text = (
                f"You labelled this '{store.samples[place]}', but it looks like '{likelier}'. "
                "Press a class's key, or Esc to keep it."
            )
            self._ask(_Question(self._labelling.on_image(place), text, suggested=False))

    def _ask(self, question: _Question) -> None:
        labelling, point = self._labelling, QgsPointXY(*question.place)
        if labelling.objects and labelling.image:
            if labelling.view is View.MAP:
                labelling.show_view(View.CLASSES)
            self._open, shapes = question, labelling.objects.at(point)
            pan_to(self._canvas, point, labelling.crs, labelling.image.rasterUnitsPerPixelX())
            self.highlight.show(shapes, labelling.crs)
            labelling.overlay.reveal(shapes[0] if shapes else QgsGeometry.fromPointXY(point))
            show_text(self.prompt, question.text)
            self._canvas.setFocus()
            self._refresh()

    def _follow(self, store: SampleStore | None) -> None:
        if self._store:
            self._store.history.moved.disconnect(self._history_moved)
        if store:
            store.history.moved.connect(self._history_moved)
        self._store, self._skipped, self._answered = store, [], {}

    def _refresh(self) -> None:
        labelling, count = self._labelling, len(self._labelling.doubts)
        ready = labelling.can_map and labelling.objects is not None
        if labelling.store is not self._store:
            self._follow(labelling.store)
        if self._open and (not ready or labelling.view is View.MAP):
            self.dismiss()
        self.suggest_button.setEnabled(ready)
        self.suggest_button.setText("Skip" if self._open and self._open.suggested else "Suggest next")
        self.doubt_button.setVisible(count > 0)
        self.doubt_button.setText(f"Check {count} doubtful")
        show_text(self.estimate, self._estimate())

    def _estimate(self) -> str:
        """The model cannot miss a class that it has not seen, so its figure would flatter."""
        accuracy, store = self._labelling.accuracy, self._labelling.store
        if accuracy is None or store is None:
            return ""
        unclicked = [entry.name for entry in store.classes if not store.counts[entry.name]]
        return (
            f"No clicks yet on {', '.join(unclicked[:4])}{' and more' * (len(unclicked) > 4)}."
            if unclicked
            else _ESTIMATE.format(accuracy)
        )
