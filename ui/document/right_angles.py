"""Right angles for what the user draws: a house's outline, and a line that splits a house.

The engine squares patches of pixels, with libraries that QGIS must not load. This fits walls to a polygon in the same
way, so that a correction is square at once. Points are complex numbers, and multiplying by a `turn` puts the walls on
the axes.
"""

from __future__ import annotations

import cmath
import itertools
import math
from collections.abc import Sequence

from qgis.core import QgsGeometry, QgsPointXY

from .coverage import polygons_of

_SAMPLES = 64  # of an outline: the fit takes their square in time
_MIN_OVERLAP = 0.8
_SQUARE_SHARE = 0.9  # of an outline's length that runs along the two axes, if it is square already
_NEARLY_ALONG, _ALONG = math.radians(20), math.radians(1)


class _Plane:
    """Coordinates in pixels from a geometry's middle. In degrees, a step east is shorter than one north."""

    def __init__(self, geometry: QgsGeometry, pixel: float, in_degrees: bool) -> None:
        self._middle, self._pixel = geometry.boundingBox().center(), pixel
        self._east = math.cos(math.radians(self._middle.y())) if in_degrees else 1

    def points(self, places: Sequence[QgsPointXY]) -> list[complex]:
        x, y = self._middle.x(), self._middle.y()
        return [complex((place.x() - x) * self._east, place.y() - y) / self._pixel for place in places]

    def places(self, points: Sequence[complex]) -> list[QgsPointXY]:
        x, y = self._middle.x(), self._middle.y()
        return [QgsPointXY(x + at.real * self._pixel / self._east, y + at.imag * self._pixel) for at in points]


def squared(polygon: QgsGeometry, pixel: float, in_degrees: bool = False) -> QgsGeometry:
    """A polygon with straight walls and right angles. One that has them, or is not rectangular, comes back itself."""
    parts = polygons_of(polygon)
    if len(parts) != 1:
        return polygon
    plane = _Plane(polygon, pixel, in_degrees)
    shell, *holes = map(plane.points, parts[0].asPolygon())
    if _is_square(shell):
        return polygon
    outline, turns = _sampled(shell), (_turn_of_edges(_simplified(shell)), _turn_of_box(shell))
    _, corners, turn = min(((*_fit(outline, turn), turn) for turn in turns), key=lambda fit: fit[0])
    rings = [corners, *(_fit(_sampled(hole), turn)[1] for hole in holes)]
    result = QgsGeometry.fromPolygonXY([plane.places(ring) for ring in rings])
    if not result.isGeosValid():
        return polygon
    common = result.intersection(polygon).area()
    return result if common >= _MIN_OVERLAP * (result.area() + polygon.area() - common) else polygon


def along_walls(line: QgsGeometry, house: QgsGeometry, pixel: float, in_degrees: bool = False) -> QgsGeometry:
    """A line that is parallel to a house's walls in each stretch. A clearly slanted line stays as it was drawn."""
    plane = _Plane(house, pixel, in_degrees)
    turn = _turn_of_edges(plane.points(polygons_of(house)[0].asPolygon()[0]))
    points = [at * turn for at in plane.points(line.simplify(max(2 * pixel, line.length() / 15)).asPolyline())]
    steps = [end - start for start, end in zip(points, points[1:])]
    if not steps or any(_slant(step) > _NEARLY_ALONG for step in steps):
        return line
    upright = [abs(step.imag) > abs(step.real) for step in steps]
    corners, at = [points[0]], 0
    for is_upright, run in itertools.groupby(upright):
        start, at = points[at], at + len(list(run))
        middle, last = (start + points[at]) / 2, corners.pop()
        if is_upright:
            corners += [complex(middle.real, last.imag), complex(middle.real, points[at].imag)]
        else:
            corners += [complex(last.real, middle.imag), complex(points[at].real, middle.imag)]
    return QgsGeometry.fromPolylineXY(plane.places([corner / turn for corner in corners]))


def _steps(ring: Sequence[complex]) -> list[complex]:
    return [end - start for start, end in zip(ring, ring[1:]) if end != start]


def _slant(step: complex) -> float:
    """The angle to the nearest axis."""
    return abs(cmath.phase(step**4)) / 4


def _is_square(ring: Sequence[complex]) -> bool:
    """The steps of single pixels are not walls."""
    turn, steps = _turn_of_edges(ring), _steps(ring)
    walls = sum(abs(step) for step in steps if abs(step) > 2.5 and _slant(step * turn) < _ALONG)
    return walls >= _SQUARE_SHARE * sum(map(abs, steps))


def _turn_of_edges(ring: Sequence[complex]) -> complex:
    """The fourth power makes directions at right angles one. Long edges count most."""
    return cmath.exp(-1j * cmath.phase(sum(step**4 / abs(step) ** 2 for step in _steps(ring))) / 4)


def _line(ring: Sequence[complex]) -> QgsGeometry:
    return QgsGeometry.fromPolylineXY([QgsPointXY(at.real, at.imag) for at in ring])


def _simplified(ring: Sequence[complex]) -> list[complex]:
    return [complex(place.x(), place.y()) for place in _line(ring).simplify(1.5).asPolyline()]


def _turn_of_box(ring: Sequence[complex]) -> complex:
    box = _line(ring).orientedMinimumBoundingBox()[0]
    return _turn_of_edges([complex(place.x(), place.y()) for place in box.asPolygon()[0]])


def _sampled(ring: Sequence[complex]) -> list[complex]:
    line = _line(ring)
    places = (line.interpolate(line.length() * index / _SAMPLES).asPoint() for index in range(_SAMPLES))
    return [complex(place.x(), place.y()) for place in places]


def _fit(outline: Sequence[complex], turn: complex) -> tuple[float, list[complex]]:
    """The cost and the corners of the best walls: least squared distance, with a penalty for each wall."""
    turned = [at * turn for at in outline]
    first = max(range(_SAMPLES), key=lambda index: turned[index].real + turned[index].imag)  # surely a corner
    turned = turned[first:] + turned[:first]
    length = sum(map(abs, _steps([*turned, turned[0]])))
    penalty = (14 + length / 12 + (length / 80) ** 3) * _SAMPLES / length
    ahead, behind = turned[_SAMPLES // 12] - turned[0], turned[-_SAMPLES // 12] - turned[0]
    starts_upright = abs(ahead.real) + abs(behind.imag) < abs(ahead.imag) + abs(behind.real)
    if not starts_upright:  # Mirrored, it does.
        turned = [complex(at.imag, at.real) for at in turned]
    cost, walls = _walls([[at.real for at in turned], [at.imag for at in turned]], penalty)
    pairs = [(walls[index - index % 2], walls[index - 1 + index % 2]) for index in range(len(walls))]
    return cost, [(complex(x, y) if starts_upright else complex(y, x)) / turn for x, y in pairs]


def _walls(coordinates: Sequence[Sequence[float]], penalty: float) -> tuple[float, list[float]]:
    """The cost and the places of the best walls, x and y in turn, by dynamic programming over the samples."""
    sums = [[0.0, *itertools.accumulate(values)] for values in coordinates]
    squares = [[0.0, *itertools.accumulate(value**2 for value in values)] for values in coordinates]
    # best[count][end] has the walls up to the sample `end`. Six walls are counted as four, and seven as five.
    best: list[list[tuple[float, list[float]]]] = [[(math.inf, [])] * (_SAMPLES + 1) for _ in range(6)]
    best[0][0] = 0, []
    for end in range(2, _SAMPLES + 1):
        for begin, axis in itertools.product(range(end - 1), (0, 1)):
            mean = (sums[axis][end] - sums[axis][begin]) / (end - begin)
            cost = penalty + squares[axis][end] - squares[axis][begin] - mean**2 * (end - begin)
            for count in range(axis, 6, 2):
                (before, walls), more = best[count][begin], count + 1 if count < 5 else 4
                if before + cost < best[more][end][0]:
                    best[more][end] = before + cost, [*walls, mean]
    return best[4][_SAMPLES]
