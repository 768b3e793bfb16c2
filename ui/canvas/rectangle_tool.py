"""A map tool that draws a rectangle in one drag."""

from __future__ import annotations

from qgis.core import QgsGeometry, QgsPointXY, QgsRectangle
from qgis.gui import QgsMapCanvas, QgsMapMouseEvent, QgsMapTool
from qgis.PyQt.QtCore import Qt, pyqtSignal

from .highlights import Highlight

_SMALLEST_DRAG_PIXELS = 5


class RectangleTool(QgsMapTool):
    """`drawn` brings the rectangle in the canvas's CRS."""

    drawn = pyqtSignal(QgsRectangle)

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(canvas)
        self.highlight = Highlight(canvas, "#00e5ff", 2)
        self._corner: QgsPointXY | None = None
        self.setCursor(Qt.CursorShape.CrossCursor)

    def canvasPressEvent(self, event: QgsMapMouseEvent) -> None:
        self._corner = event.mapPoint()

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        if self._corner is not None:
            box = QgsGeometry.fromRect(QgsRectangle(self._corner, event.mapPoint()))
            self.highlight.show([box], self.canvas().mapSettings().destinationCrs())

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        corner, self._corner = self._corner, None
        self.highlight.hide()
        box = QgsRectangle(event.mapPoint() if corner is None else corner, event.mapPoint())
        if min(box.width(), box.height()) > _SMALLEST_DRAG_PIXELS * self.canvas().mapUnitsPerPixel():
            self.drawn.emit(box)
