"""The second worker of the panel, which computes the slow encoder's features while the user labels."""

from __future__ import annotations

from typing import Any, Callable

from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...common import messages
from .live_worker import LiveWorker


class BackgroundEncoder(QObject):
    """It asks for one tile at a time, so that each request names what is on the screen by then.

    `request` gives the present samples and screen. `arrived` says that the live worker can use one more tile.
    `text` tells the user how far the work is, or why it stopped, and `reason` why that encoder was chosen.
    """

    arrived = pyqtSignal()
    changed = pyqtSignal()

    def __init__(self, request: Callable[[], dict[str, Any]], parent: QObject) -> None:
        super().__init__(parent)
        self._request, self._given_up = request, False
        self.worker, self.text, self.reason = LiveWorker(self), "", ""
        self.worker.heard.connect(self._heard)
        self.worker.failed.connect(self._failed)

    @property
    def busy(self) -> bool:
        return self.worker.busy

    def start(self) -> None:
        """Does nothing if it runs already, or has found that there is no work that it can do."""
        if not (self.busy or self._given_up):
            self.worker.ask("encode", self._request, self._encoded)

    def stop(self) -> None:
        self.worker.stop()
        self._given_up, self.reason = False, ""
        self._show("")

    def _encoded(self, answer: dict[str, Any]) -> None:
        if "unencoded" not in answer:
            self._given_up = True
            self.worker.stop()
            return
        if answer["unencoded"]:
            self.start()
        else:
            self.worker.stop()  # This frees its memory.
            self._show("")
        self.arrived.emit()

    def _heard(self, message: dict[str, Any]) -> None:
        if message["type"] == messages.PROGRESS:
            self._show(f"{message['text']}: {message['fraction']:.0%}.")
        elif message["type"] == messages.WARNING:
            self._show(message["text"])
        elif message["type"] == messages.LOG and message["text"].startswith("Encoder"):
            self.reason = message["text"]

    def _failed(self, text: str) -> None:
        self._given_up = True
        self.worker.stop()
        self._show(f"The live map goes on with the light encoder. {text}")

    def _show(self, text: str) -> None:
        self.text = text
        self.changed.emit()
