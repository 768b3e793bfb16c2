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


def valid(polygon: QgsGeometry) -> QgsGeometry:
    """A polygon without self-crossings. Empty if it has no area."""
    return polygon if polygon.isGeosValid() else joined(polygons_of(polygon.makeValid()) or [QgsGeometry()])


class Prepared:
    """A geometry that is prepared for many quick intersection tests."""

    def __init__(self, geometry: QgsGeometry) -> None:
        self._geometry = geometry  # The engine holds only a pointer to it.
        self._engine = QgsGeometry.createGeometryEngine(geometry.constGet())
        self._engine.prepareGeometry()

    def meets(self, other: QgsGeometry) -> bool:
        return bool(self._engine.intersects(other.constGet()))


def shared_border(first: QgsGeometry, second: QgsGeometry) -> QgsGeometry:
    """The lines that two polygons have in common. Empty if they meet only at corners."""
    return QgsGeometry.collectGeometry(lines_of(outline(first).intersection(outline(second))))


def adjoin(first: QgsGeometry, second: QgsGeometry) -> bool:
    return bool(first.boundingBoxIntersects(second)) and not shared_border(first, second).isEmpty()


def divided(polygons: Sequence[QgsGeometry], line: QgsGeometry, tolerance: float) -> list[list[QgsGeometry]]:
    """The faces into which a line divides each polygon. `polygons` must hold every one within `tolerance` of it.

    All outlines are crossed with the line at once. Otherwise two neighbours could round a crossing differently.
    """
    outlines = [outline(polygon) for polygon in polygons]
    network = QgsGeometry.unaryUnion([*outlines, *_through_vertices(line, outlines, tolerance)])
    owners = [Prepared(polygon) for polygon in polygons]
    faces: list[list[QgsGeometry]] = [[] for _ in polygons]
    for face in _without_slivers(polygons_of(QgsGeometry.polygonize([network])), tolerance / 10):
        inside = face.pointOnSurface()
        owner = next((index for index, polygon in enumerate(owners) if polygon.meets(inside)), None)
        if owner is not None:
            faces[owner].append(face)
    return faces


def corners(geometry: QgsGeometry) -> set[tuple[float, float]]:
    return {(vertex.x(), vertex.y()) for vertex in geometry.vertices()}


def _through_vertices(line: QgsGeometry, outlines: Sequence[QgsGeometry], tolerance: float) -> list[QgsGeometry]:
    """The line's parts, snapped to the vertices that they nearly meet, such as those of an earlier edit."""
    corridor, limit = line.buffer(tolerance, 1), (tolerance / 10) ** 2
    near = sorted({place for ring in outlines for place in corners(ring.intersection(corridor))})
    parts = lines_of(line)
    for part in parts:
        for point in (QgsPointXY(*place) for place in near):
            _, nearest, _, _, to_vertex = part.closestVertex(point)
            to_segment, _, after, _ = part.closestSegmentWithContext(point, 0)
            if to_vertex < limit:
                part.moveVertex(point.x(), point.y(), nearest)
            elif to_segment < limit:
                part.insertVertex(point.x(), point.y(), after)
    return parts


def _without_slivers(faces: Sequence[QgsGeometry], width: float) -> list[QgsGeometry]:
    """Join each very thin face to a neighbour. Rounding leaves such faces where a line runs along a border."""
    wide = [face for face in faces if face.area() >= width * face.length()]
    thin = [face for face in faces if face.area() < width * face.length()]
    while thin:
        pairs = ((sliver, at) for sliver in thin for at, face in enumerate(wide) if adjoin(sliver, face))
        if (pair := next(pairs, None)) is None:
            break
        wide[pair[1]] = joined([wide[pair[1]], pair[0]])
        thin = [sliver for sliver in thin if sliver is not pair[0]]
    return wide


def with_rim(shape: QgsGeometry, patch: QgsGeometry, pixel: float) -> QgsGeometry:
    """An object's outline without its pixel steps, grown over the slivers that it would leave of a smoothed patch."""
    smooth = shape.simplify(pixel).makeValid()
    smooth = joined(polygons_of(smooth) or [shape])
    rest = patch.clipped(smooth.boundingBox().buffered(8 * pixel)).makeValid().difference(smooth)
    wide = joined(polygons_of(rest) or [QgsGeometry()]).buffer(-1.2 * pixel, 2).buffer(1.25 * pixel, 2)
    grown = smooth.buffer(2.5 * pixel, 2)
    parts = polygons_of(grown if wide.isEmpty() else grown.difference(wide))
    return joined([part for part in parts if part.intersects(smooth)] or [smooth])
