"""Keeping the live map up to date: what is on screen first, and the rest once the user pauses."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsCoordinateReferenceSystem
from qgis.PyQt.QtCore import QObject, QTimer

from ..canvas.overlay import Overlay
from .session import Session

_REST_MILLISECONDS = 350  # So that a quick next click does not wait for the rest of the picture.


class LiveDrawing(QObject):
    """Asks the session's worker for pictures of the present samples' map, and shows them."""

    def __init__(self, session: Session, overlay: Overlay, parent: QObject) -> None:
        super().__init__(parent)
        self._session, self._worker, self._overlay = session, session.worker, overlay
        self._view: str | None = None
        self._crs = QgsCoordinateReferenceSystem()
        self._rest = QTimer(self)
        self._rest.setSingleShot(True)
        self._rest.timeout.connect(self._draw_rest)

    @property
    def busy(self) -> bool:
        return bool(self._rest.isActive() or self._overlay.busy)

    def draw(self, view: str, crs: QgsCoordinateReferenceSystem) -> None:
        self.pause()
        self._view, self._crs = view, crs
        self._worker.ask("draw", lambda: self._session.request_on_screen(view=self._view), self._drawn)

    def pause(self) -> None:
        """Leave what is drawn, and ask for no more."""
        self._rest.stop()

    def clear(self) -> None:
        self.pause()
        self._view = None
        self._overlay.clear()

    def _draw_rest(self) -> None:
        self._worker.ask("draw", lambda: self._session.request(view=self._view), self._drawn)

    def _drawn(self, answer: dict[str, Any]) -> None:
        if "raster" in answer and self._view:
            self._overlay.show_raster(answer["raster"], self._crs)
            if answer.get("partial"):
                self._rest.start(_REST_MILLISECONDS)
