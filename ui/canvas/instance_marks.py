"""Instances on the canvas, each with a bright outline on a dark edge and a dot, so that they show on any ground."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry
from qgis.gui import QgsMapCanvas, QgsMapCanvasItem
from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPen

from ..bridge.crs import reprojected

_EDGE = QColor(0, 0, 0, 200)
_DOT_RADIUS = 3
_SMALL_PIXELS = 16  # A smaller outline gets no dot, which would fill it.


@dataclass(frozen=True)
class Mark:
    """A polygon or a point, with the colours of its line and of the dot in its middle, which may be empty."""

    geometry: QgsGeometry
    line: str
    dot: str
    crossed: bool = False


class InstanceMarks(QgsMapCanvasItem):
    """The marks are drawn once into a picture, because the canvas paints its items again at each move of a preview."""

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(canvas)
        self._canvas, self._crs, self._bounds = canvas, QgsCoordinateReferenceSystem(), QRectF()
        self.marks: Sequence[Mark] = ()
        self._picture: QImage | None = None
        self.setZValue(-4)  # above the live map, below the highlights

    def show_marks(self, marks: Sequence[Mark], crs: QgsCoordinateReferenceSystem) -> None:
        self.marks, self._crs = marks, crs
        self.updatePosition()

    def remove(self) -> None:
        self._canvas.scene().removeItem(self)

    def updatePosition(self) -> None:
        self.prepareGeometryChange()
        self._bounds, self._picture = QRectF(self._canvas.rect()) if self.marks else QRectF(), None
        self.setPos(0, 0)
        self.update()

    def boundingRect(self) -> QRectF:
        return self._bounds

    def paint(self, painter: QPainter, *_: Any) -> None:
        if self._bounds.isEmpty():
            return
        if self._picture is None:
            self._picture = self._drawn()
        painter.drawImage(0, 0, self._picture)

    def _drawn(self) -> QImage:
        ratio = self._canvas.devicePixelRatioF()
        picture = QImage((self._bounds.size() * ratio).toSize(), QImage.Format.Format_ARGB32_Premultiplied)
        picture.setDevicePixelRatio(ratio)
        picture.fill(Qt.GlobalColor.transparent)
        shapes = [(shape, mark) for mark in self.marks if (shape := self._on_screen(mark.geometry)) is not None]
        painter = QPainter(picture)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        # All dark edges come first, so that none covers a neighbour's line.
        for is_edge in (True, False):
            for shape, mark in shapes:
                width = (1 if shape.area() < _SMALL_PIXELS**2 else 1.6) + (1.8 if is_edge else 0)
                pen = QPen(_EDGE if is_edge else QColor(mark.line), width)
                pen.setJoinStyle(Qt.PenJoinStyle.RoundJoin)
                painter.setPen(pen)
                if shape.area():
                    shape.draw(painter)
        for shape, mark in shapes:
            middle, radius = shape.centroid().asQPointF(), _DOT_RADIUS if shape.area() else 2 * _DOT_RADIUS
            if mark.crossed:
                for pen in (QPen(QColor("white"), 5), QPen(QColor(mark.dot), 3)):
                    painter.setPen(pen)
                    for arm in (QPointF(7, 7), QPointF(7, -7)):
                        painter.drawLine(middle - arm, middle + arm)
            elif mark.dot and not 0 < shape.area() < _SMALL_PIXELS**2:
                painter.setPen(QPen(QColor(mark.line), 1.2))
                painter.setBrush(QColor(mark.dot))
                painter.drawEllipse(middle, radius, radius)
        painter.end()
        return picture

    def _on_screen(self, geometry: QgsGeometry) -> QgsGeometry | None:
        shape = reprojected(geometry, self._crs, self._canvas.mapSettings().destinationCrs())
        if shape.isEmpty() or not shape.boundingBox().intersects(self._canvas.mapSettings().visibleExtent()):
            return None
        shape.mapToPixel(self._canvas.getCoordinateTransform())
        return shape
