"""Reading what the user meant: a line that stops just short of an edge, and patches that nearly touch."""

from __future__ import annotations

from qgis.core import QgsGeometry

from .coverage import joined, outline, polygons_of

NEAR_PIXELS = 6  # of the working size


def to_the_edge(line: QgsGeometry, patch: QgsGeometry, pixel: float) -> QgsGeometry:
    """The line, with each end that lies just inside the patch extended to its edge."""
    inside, points = line.intersection(patch).length(), line.asPolyline()
    reach = min(inside, max(NEAR_PIXELS * pixel, inside / 2))
    if reach <= 0 or len(points) < 2:
        return line
    for _ in range(2):
        points.reverse()
        end = QgsGeometry.fromPointXY(points[-1])
        if patch.distance(end) > pixel / 1000:
            continue
        # The last step of a freehand line may point anywhere, so its last few pixels give the direction.
        drawn = QgsGeometry.fromPolylineXY(points)
        before = drawn.interpolate(max(drawn.length() - 3 * pixel, 0)).asPoint()
        heading = before.azimuth(points[-1])
        ray = QgsGeometry.fromPolylineXY([points[-1], points[-1].project(reach, heading)])
        edge = ray.intersection(outline(patch))
        if not edge.isEmpty():
            further = points[-1].project(edge.distance(end) + pixel / 20, heading)
            straight_on = abs(points[-2].azimuth(points[-1]) - heading) < 1e-3
            points = [*(points[:-1] if straight_on else points), further]
    return QgsGeometry.fromPolylineXY(points)


def bridge(first: QgsGeometry, second: QgsGeometry, pixel: float) -> QgsGeometry:
    """The strip between two patches, with a little of each. Empty if they are too far apart."""
    gap = first.distance(second)
    if gap > NEAR_PIXELS * pixel:
        return QgsGeometry()
    reach, both = gap + 2 * pixel, joined([first, second])
    zones = polygons_of(first.buffer(reach, 4).intersection(second.buffer(reach, 4)))
    strips = [part for zone in zones for part in polygons_of(both.intersection(zone).convexHull().intersection(zone))]
    return joined(strips) if strips else QgsGeometry()
