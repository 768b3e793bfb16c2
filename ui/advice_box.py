"""What to label next: suggestions, the running estimate, and samples that look wrong."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsPointXY
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtWidgets import QVBoxLayout, QWidget

from .highlights import Highlight, pan_to
from .labelling import Labelling
from .sample_store import Place
from .widgets import button, row, show_text, text_label

_ESTIMATE = "About {:.0%} right: the model's own guess, from held-out clicks."
_ESTIMATE_TIP = (
    "The model's confidence, calibrated on held-out clicks and averaged over the area. It trusts your labels, and "
    "cannot see a class that you have not named. It is easily 5 points off, and too low if you click only where the "
    "map is wrong. The Validate tab gives a figure that you can publish."
)


class AdviceBox(QWidget):
    """`question` is the place that a number key labels next."""

    def __init__(self, canvas: QgsMapCanvas, labelling: Labelling) -> None:
        super().__init__()
        self._canvas, self._labelling = canvas, labelling
        self.highlight = Highlight(canvas, "#ffe600", 3)
        self.question: Place | None = None
        self._suggesting = False
        self._skipped: list[Place] = []
        self._doubts_seen = 0
        self.suggest_button = button("Suggest next", self.suggest, "Go to the object whose label would help most (N)")
        self.doubt_button = button("", self._show_doubt, "Go to a sample that looks mislabelled")
        self.prompt, self.estimate = text_label(), text_label()
        self.estimate.setToolTip(f"<p>{_ESTIMATE_TIP}</p>")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(row(self.suggest_button, self.doubt_button))
        layout.addWidget(self.prompt)
        layout.addWidget(self.estimate)
        labelling.changed.connect(self._refresh)
        self.dismiss()

    def suggest(self) -> None:
        """Ask for a suggestion, skipping the one in view."""
        if self.suggest_button.isEnabled():
            self._skipped += [self.question] if self.question else []
            self.dismiss()
            self._suggesting = True
            self._labelling.worker.ask(
                "suggest", lambda: self._labelling.request(skipped=self._skipped), self._answered
            )

    def answer(self) -> None:
        """Give the object in question the current class."""
        objects = self._labelling.objects
        if self.question and objects:
            point, going_on = QgsPointXY(*self.question), self._suggesting
            self.dismiss()
            self._labelling.label(objects.at(point), point)
            if going_on:
                self.suggest()

    def dismiss(self) -> None:
        self.question, self._suggesting = None, False
        self.highlight.hide()
        show_text(self.prompt, "")
        self._refresh()

    def _answered(self, answer: dict[str, Any]) -> None:
        if self._suggesting and "point" in answer:
            self._ask(
                tuple(answer["point"]),
                "What is the object outlined in yellow? Press its class's key, N to skip it, or Esc to stop.",
            )
        elif self._suggesting:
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
            self._ask(self._labelling.on_image(place), text)

    def _ask(self, place: Place, text: str) -> None:
        labelling, point = self._labelling, QgsPointXY(*place)
        if labelling.objects and labelling.image:
            self.question = place
            pan_to(self._canvas, point, labelling.crs, labelling.image.rasterUnitsPerPixelX())
            self.highlight.show(labelling.objects.at(point), labelling.crs)
            show_text(self.prompt, text)
            self._canvas.setFocus()
            self._refresh()

    def _refresh(self) -> None:
        labelling, count = self._labelling, len(self._labelling.doubts)
        ready = labelling.can_map and labelling.objects is not None
        if labelling.store is None:
            self._skipped = []
        if not ready and self.question:
            self.dismiss()
        self.suggest_button.setEnabled(ready)
        self.suggest_button.setText("Skip" if self.question and self._suggesting else "Suggest next")
        self.doubt_button.setVisible(count > 0)
        self.doubt_button.setText(f"Check {count} doubtful")
        show_text(self.estimate, "" if labelling.accuracy is None else _ESTIMATE.format(labelling.accuracy))
