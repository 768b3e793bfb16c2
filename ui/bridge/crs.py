"""Reprojecting geometries, and measuring an image's pixels on the ground."""

from __future__ import annotations

import math
from typing import NamedTuple

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsDistanceArea,
    QgsGeometry,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
)

Place = tuple[float, float]


class PixelSizes(NamedTuple):
    """The side of a pixel of the image's file, and of a pixel that is worked on, in the units of some CRS."""

    file: float
    working: float


def reprojected(
    geometry: QgsGeometry, source: QgsCoordinateReferenceSystem, target: QgsCoordinateReferenceSystem
) -> QgsGeometry:
    """A copy of the geometry in another CRS. It is empty if that CRS does not cover it."""
    copy = QgsGeometry(geometry)
    try:
        copy.transform(QgsCoordinateTransform(source, target, QgsProject.instance()))
    except QgsCsException:
        return QgsGeometry()
    return copy


def bounds(box: QgsRectangle) -> list[float]:
    """West, south, east and north."""
    return [box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()]


def reprojected_box(
    box: QgsRectangle, source: QgsCoordinateReferenceSystem, target: QgsCoordinateReferenceSystem
) -> QgsRectangle:
    """The bounding box of a rectangle in another CRS, where its sides may be curved."""
    return reprojected(QgsGeometry.fromRect(box).densifyByCount(8), source, target).boundingBox()


def reprojected_place(
    place: Place, source: QgsCoordinateReferenceSystem, target: QgsCoordinateReferenceSystem
) -> Place:
    """An (x, y) in another CRS. It stays as it is if that CRS does not cover it."""
    if source == target:
        return place
    point = reprojected(QgsGeometry.fromPointXY(QgsPointXY(*place)), source, target)
    return place if point.isEmpty() else (point.asPoint().x(), point.asPoint().y())


def pixel_metres(image: QgsRasterLayer) -> float | None:
    """The side of a pixel on the ground. None for an image without a CRS, and for a web layer."""
    if not (image.crs().isValid() and image.dataProvider().xSize()):
        return None
    middle, ruler = image.extent().center(), QgsDistanceArea()
    ruler.setSourceCrs(image.crs(), QgsProject.instance().transformContext())
    ruler.setEllipsoid("WGS84")
    steps = (image.rasterUnitsPerPixelX(), 0), (0, image.rasterUnitsPerPixelY())
    across, down = (ruler.measureLine(middle, QgsPointXY(middle.x() + x, middle.y() + y)) for x, y in steps)
    return math.sqrt(across * down) if across * down > 0 else None


def pixel_side(image: QgsRasterLayer, crs: QgsCoordinateReferenceSystem) -> float:
    """The side of a pixel in the units of a CRS."""
    area = reprojected(QgsGeometry.fromRect(image.extent()), image.crs(), crs).area()
    return math.sqrt(area / max(image.width() * image.height(), 1))
