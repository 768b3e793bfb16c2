"""A map tool that draws a line or a shape: corner by corner, or freehand in one drag."""

from __future__ import annotations

from qgis.core import QgsGeometry, QgsPointXY, QgsWkbTypes
from qgis.gui import QgsMapCanvas, QgsMapMouseEvent, QgsMapTool, QgsRubberBand
from qgis.PyQt.QtCore import QPoint, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor

_DRAG_PIXELS = 8


class SketchTool(QgsMapTool):
    """Draws a line, or a polygon if it is `closed`. `drawn` brings it in the canvas's CRS.

    A right or double click ends a sketch. A freehand one ends with its drag.
    """

    drawn = pyqtSignal(QgsGeometry)

    def __init__(self, canvas: QgsMapCanvas, closed: bool) -> None:
        super().__init__(canvas)
        self._closed, self._dragged = closed, False
        self._points: list[QgsPointXY] = []
        self._pressed: QPoint | None = None
        kinds = QgsWkbTypes.GeometryType
        self._kind = kinds.PolygonGeometry if closed else kinds.LineGeometry
        self._band = QgsRubberBand(canvas, self._kind)
        self._band.setStrokeColor(QColor("white"))
        self._band.setSecondaryStrokeColor(QColor(0, 0, 0, 170))
        self._band.setWidth(2)
        self.set_colour("white")
        self.setCursor(Qt.CursorShape.CrossCursor)

    @property
    def drawing(self) -> bool:
        return bool(self._points)

    def set_colour(self, colour: str) -> None:
        fill = QColor(colour)
        fill.setAlpha(90)
        self._band.setFillColor(fill)

    def cancel(self) -> None:
        self._points, self._pressed, self._dragged = [], None, False
        self._show()

    def take_back(self) -> None:
        """Remove the last corner."""
        self._points, self._pressed = self._points[:-1], None
        self._show()

    def remove(self) -> None:
        self.canvas().scene().removeItem(self._band)

    def deactivate(self) -> None:
        self.cancel()
        super().deactivate()

    def canvasPressEvent(self, event: QgsMapMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._pressed = None if self._points else event.pixelPoint()
            self._add(event.mapPoint())

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        if self._pressed is not None and event.buttons() & Qt.MouseButton.LeftButton:
            self._dragged |= (event.pixelPoint() - self._pressed).manhattanLength() > _DRAG_PIXELS
            if self._dragged:
                self._add(event.mapPoint())
        elif self._points:
            self._show(event.mapPoint())

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        self._pressed = None
        if self._dragged or event.button() == Qt.MouseButton.RightButton:
            self._finish()

    def canvasDoubleClickEvent(self, event: QgsMapMouseEvent) -> None:
        if len(self._points) > 1 + self._closed:
            self._finish()

    def _add(self, point: QgsPointXY) -> None:
        if point not in self._points[-1:]:
            self._points.append(point)
        self._show()

    def _show(self, *more: QgsPointXY) -> None:
        self._band.reset(self._kind)
        points = [*self._points, *more]
        for count, point in enumerate(points, 1):
            self._band.addPoint(point, count == len(points))

    def _finish(self) -> None:
        points, freehand = self._points, self._dragged
        self.cancel()
        if len(points) > 1 + self._closed:
            shape = QgsGeometry.fromPolygonXY([points]) if self._closed else QgsGeometry.fromPolylineXY(points)
            # A mouse moves in steps of one pixel on the screen.
            self.drawn.emit(shape.simplify(self.canvas().mapUnitsPerPixel()) if freehand else shape)
