"""Dividing and joining polygons so that neighbours go on sharing every vertex."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import QgsGeometry, QgsPointXY, QgsWkbTypes

_POLYGON, _LINE = QgsWkbTypes.GeometryType.PolygonGeometry, QgsWkbTypes.GeometryType.LineGeometry


def polygons_of(geometry: QgsGeometry) -> list[QgsGeometry]:
    return [part for part in geometry.asGeometryCollection() if part.type() == _POLYGON and not part.isEmpty()]


def lines_of(geometry: QgsGeometry) -> list[QgsGeometry]:
    return [part for part in geometry.asGeometryCollection() if part.type() == _LINE and not part.isEmpty()]


def outline(polygon: QgsGeometry) -> QgsGeometry:
    return QgsGeometry(polygon.constGet().boundary())


def joined(geometries: Sequence[QgsGeometry]) -> QgsGeometry:
    return geometries[0] if len(geometries) == 1 else QgsGeometry.unaryUnion(geometries)


class Prepared:
    """A geometry that is asked many questions."""

    def __init__(self, geometry: QgsGeometry) -> None:
        self._geometry = geometry  # the engine only points at it
        self._engine = QgsGeometry.createGeometryEngine(geometry.constGet())
        self._engine.prepareGeometry()

    def meets(self, other: QgsGeometry) -> bool:
        return bool(self._engine.intersects(other.constGet()))


def shared_border(first: QgsGeometry, second: QgsGeometry) -> QgsGeometry:
    """Empty for polygons that meet only at corners."""
    return QgsGeometry.collectGeometry(lines_of(outline(first).intersection(outline(second))))


def divided(polygons: Sequence[QgsGeometry], line: QgsGeometry, tolerance: float) -> list[list[QgsGeometry]]:
    """The faces into which a line divides each polygon. `polygons` must hold every one that the line meets.

    All outlines are crossed with the line at once. One by one, two neighbours could round a crossing differently.
    """
    network = QgsGeometry.unaryUnion([*map(outline, polygons), _through_vertices(line, polygons, tolerance)])
    owners = [Prepared(polygon) for polygon in polygons]
    faces: list[list[QgsGeometry]] = [[] for _ in polygons]
    for face in polygons_of(QgsGeometry.polygonize([network])):
        inside = face.pointOnSurface()
        owner = next((index for index, polygon in enumerate(owners) if polygon.meets(inside)), None)
        if owner is not None:
            faces[owner].append(face)
    return faces


def _through_vertices(line: QgsGeometry, polygons: Sequence[QgsGeometry], tolerance: float) -> QgsGeometry:
    """The line, led through the vertices that it all but meets, such as those that it made in an earlier edit."""
    line, corridor = QgsGeometry(line), line.buffer(tolerance, 1)
    for polygon in polygons:
        for stretch in lines_of(outline(polygon).intersection(corridor)):
            for vertex in stretch.vertices():
                point = QgsPointXY(vertex)
                squared, _, after, _ = line.closestSegmentWithContext(point, 0)
                if squared < (tolerance / 10) ** 2 and line.closestVertex(point)[4] > 0:
                    line.insertVertex(point.x(), point.y(), after)
    return line


def with_rim(shape: QgsGeometry, patch: QgsGeometry, pixel: float) -> QgsGeometry:
    """An object's outline without its pixel steps, grown over the slivers that it would leave of a smoothed patch."""
    smooth = shape.simplify(pixel).makeValid()
    smooth = joined(polygons_of(smooth) or [shape])
    rest = patch.clipped(smooth.boundingBox().buffered(8 * pixel)).makeValid().difference(smooth)
    wide = joined(polygons_of(rest) or [QgsGeometry()]).buffer(-1.2 * pixel, 2).buffer(1.25 * pixel, 2)
    grown = smooth.buffer(2.5 * pixel, 2)
    parts = polygons_of(grown if wide.isEmpty() else grown.difference(wide))
    return joined([part for part in parts if part.intersects(smooth)] or [smooth])
