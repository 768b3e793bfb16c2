"""Outlines on the canvas, and bringing a place into view."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsGeometry,
    QgsPointXY,
    QgsProject,
    QgsWkbTypes,
)
from qgis.gui import QgsMapCanvas, QgsRubberBand
from qgis.PyQt.QtGui import QColor


def moved(
    geometry: QgsGeometry, source: QgsCoordinateReferenceSystem, target: QgsCoordinateReferenceSystem
) -> QgsGeometry:
    """A copy in another CRS; empty where it has no place there."""
    copy = QgsGeometry(geometry)
    try:
        copy.transform(QgsCoordinateTransform(source, target, QgsProject.instance()))
    except QgsCsException:
        return QgsGeometry()
    return copy


def pan_to(canvas: QgsMapCanvas, point: QgsPointXY, crs: QgsCoordinateReferenceSystem, pixel: float = 0) -> None:
    """Centre on a point, and zoom in until an image `pixel`, in the units of `crs`, is at least three on the screen."""
    line = moved(
        QgsGeometry.fromPolylineXY([point, QgsPointXY(point.x() + pixel, point.y())]),
        crs,
        canvas.mapSettings().destinationCrs(),
    )
    if not line.isEmpty():
        factor = min(line.length() / 3 / canvas.mapUnitsPerPixel(), 1) if pixel else 1
        canvas.zoomByFactor(factor, line.asPolyline()[0])


class Highlight:
    """A light line with a dark edge, which shows on any ground."""

    def __init__(self, canvas: QgsMapCanvas, colour: str, width: int) -> None:
        self._canvas = canvas
        self.band = QgsRubberBand(canvas, QgsWkbTypes.GeometryType.PolygonGeometry)
        self.band.setStrokeColor(QColor(colour))
        self.band.setSecondaryStrokeColor(QColor(0, 0, 0, 170))
        self.band.setWidth(width)

    def show(
        self, shapes: Sequence[QgsGeometry], crs: QgsCoordinateReferenceSystem, fill: str = "white", alpha: int = 0
    ) -> None:
        if not shapes:
            self.hide()
            return
        colour = QColor(fill)
        colour.setAlpha(alpha)
        self.band.setFillColor(colour)
        self.band.setToGeometry(shapes[0] if len(shapes) == 1 else QgsGeometry.unaryUnion(shapes), crs)

    def hide(self) -> None:
        self.band.reset(QgsWkbTypes.GeometryType.PolygonGeometry)

    def remove(self) -> None:
        self._canvas.scene().removeItem(self.band)
