"""What the canvas shows, and bringing a place into view."""

from __future__ import annotations

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY, QgsRectangle
from qgis.gui import QgsMapCanvas

from ..bridge.crs import reprojected, reprojected_box


def on_screen(canvas: QgsMapCanvas, crs: QgsCoordinateReferenceSystem) -> QgsRectangle:
    """The canvas's extent in a CRS."""
    return reprojected_box(canvas.extent(), canvas.mapSettings().destinationCrs(), crs)


def pan_to(canvas: QgsMapCanvas, point: QgsPointXY, crs: QgsCoordinateReferenceSystem, pixel: float = 0) -> None:
    """Centre on a point. Zoom in until an image `pixel`, in the units of `crs`, is three screen pixels wide."""
    line = reprojected(
        QgsGeometry.fromPolylineXY([point, QgsPointXY(point.x() + pixel, point.y())]),
        crs,
        canvas.mapSettings().destinationCrs(),
    )
    if not line.isEmpty():
        factor = min(line.length() / 3 / canvas.mapUnitsPerPixel(), 1) if pixel else 1
        canvas.zoomByFactor(factor, line.asPolyline()[0])
