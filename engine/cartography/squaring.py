"""Straight walls and right angles for a building, along its own direction.

Its outline is cut into runs that lie along and across that direction in turn. Dynamic programming finds the cuts with
the least squared distance from the walls plus a penalty for each wall. The direction is that of the image's edges,
or else the one where that sum is least: a classifier's blob alone often points ten degrees off.
"""

import math

import cv2
import numpy as np
import shapely
from shapely import affinity

from ..core.arrays import Array, ClassImage, Mask, Pixels, Points, kernel

_SAMPLES = 96  # of an outline: the fit takes their square in time
_MIN_SIZE = 16  # pixels
_WALL_PENALTY, _WALL_PENALTY_PER_SIDE = 14.0, 0.35  # in cubic pixels; the second grows with the building's side
_MIN_OVERLAP = 0.7
_CLEARLY_BETTER = 0.45  # an ellipse or a slanted polygon that misses less than this share of what the walls miss
_MIN_AGREEMENT = 0.1
_TRUST_IN_EDGES = 1.5  # how much worse the outline may fit the image's direction than its own
_CLICK_MARGIN = 0.75  # pixels


def square(mask: Mask, inside: Points, outside: Points, pixels: Pixels | None = None) -> shapely.Polygon | None:
    """The squared outline of one connected patch, in the mask's pixel coordinates; None if it is not rectangular.

    The (x, y) of `inside` and `outside` are places that must stay inside and outside.
    `pixels` are the image under the mask.
    """
    mask = np.ascontiguousarray(mask)
    if mask.sum() < _MIN_SIZE:
        return None
    contours, family = cv2.findContours(np.pad(mask, 1).view(np.uint8), cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    if min(map(len, contours)) < 3:
        return None
    # Contours run through the centres of the patch's outermost pixels.
    shapes = [shapely.Polygon(contours[index][:, 0] - 0.5) for index in np.argsort(family[0, :, 3], kind="stable")]
    shell, holes = shapes[0].buffer(0).buffer(0.45, 1), [hole.buffer(0).buffer(-0.45, 1) for hole in shapes[1:]]
    if shell.is_empty or any(part.is_empty or part.geom_type != "Polygon" for part in holes):
        return None
    if shell.geom_type != "Polygon":
        shell = shapely.union(shell, shapely.LineString(shapes[0].exterior.coords).buffer(0.45, 1))
    patch = shapely.make_valid(shell).difference(shapely.union_all(holes))
    outline, penalty = _sampled(shell), _penalty(shell)
    turn = _direction(outline, penalty)
    if _has_other_shape(shell, shapely.Polygon(_turned_back(_corners(outline, turn, penalty), turn))):
        return None
    seen = None if pixels is None else _direction_of_edges(pixels, mask)
    if seen and _walls(outline * seen, penalty)[0] < _TRUST_IN_EDGES * _walls(outline * turn, penalty)[0]:
        turn = seen
    for factor in (1, 0.3, 3):
        rings = [_corners(_sampled(part), turn, factor * _penalty(part)) for part in (shell, *holes)]
        squared = _respecting(rings, turn, inside, outside)
        if squared is not None and _overlap(squared, patch) >= _MIN_OVERLAP:
            return squared
    return None


def fill_from_around(classes: ClassImage, emptied: Mask, reach: int) -> ClassImage:
    """Let the classes around the `emptied` pixels grow over them, by up to `reach` pixels. Void (0) does not grow."""
    # OpenCV dilates no integers of more than 16 bits, and the labels of instances can be larger.
    known: Array = np.where(emptied, 0, classes).astype(np.uint16 if classes.max() < 1 << 16 else np.float64)
    left = emptied.copy()
    for step in range(reach if left.any() else 0):
        # A cross and a square in turn make an octagon, which is near enough to a circle.
        grown = cv2.dilate(known, cv2.getStructuringElement((cv2.MORPH_CROSS, cv2.MORPH_RECT)[step % 2], (3, 3)))
        np.copyto(known, grown, where=left)
        left &= known == 0
        if not left.any():
            break
    return np.where(left, classes, known).astype(np.int32)


def _sampled(shape: shapely.Polygon) -> Array:
    """Evenly spaced points of the outer ring, as x + iy."""
    ring = shapely.get_coordinates(shape.exterior) @ np.array([1, 1j])
    along = np.concatenate([[0], np.abs(np.diff(ring)).cumsum()])
    return np.asarray(np.interp(np.linspace(0, along[-1], _SAMPLES, endpoint=False), along, ring))


def _penalty(shape: shapely.Polygon) -> float:
    """The penalty for one wall, in the units of a sum over the samples."""
    penalty = _WALL_PENALTY + _WALL_PENALTY_PER_SIDE * math.sqrt(shape.area) + (shape.area / 400) ** 1.5
    return float(penalty * _SAMPLES / shape.exterior.length)


def _direction(outline: Array, penalty: float) -> complex:
    """The factor that turns the building's walls onto the axes."""
    angles = np.radians(np.arange(0, 90, 10.0))
    for step in np.radians([5, 2.5, 1.2, 0.6, 0.3, 0]):
        best = angles[np.argmin([_walls(outline * np.exp(1j * angle), penalty)[0] for angle in angles])]
        angles = best + np.array([0, -step, step])
    return complex(np.exp(1j * best))


def _direction_of_edges(pixels: Pixels, mask: Mask) -> complex | None:
    """The factor that turns the image's edges onto the axes; None if they have no common direction."""
    blurred = cv2.GaussianBlur(pixels.astype(np.float32), (0, 0), 0.8)
    near = cv2.dilate(mask.view(np.uint8), np.ones((3, 3), np.uint8)) > 0
    gradients = cv2.Scharr(blurred, -1, 1, 0)[near] + 1j * cv2.Scharr(blurred, -1, 0, 1)[near]
    strengths = np.abs(gradients) + 1e-3
    # The fourth power makes directions at right angles one.
    mean = np.average((gradients / strengths) ** 4, weights=strengths**1.5)
    return complex(np.exp(-1j * np.angle(mean) / 4)) if abs(mean) > _MIN_AGREEMENT else None


def _corners(outline: Array, turn: complex, penalty: float) -> Array:
    """The corners, (n, 2) in the turned frame. Corner i and the next share their x if i is even, else their y."""
    walls = _walls(outline * turn, penalty)[1]
    return np.column_stack([walls[0::2].repeat(2), np.roll(walls[1::2].repeat(2), 1)])


def _turned_back(corners: Array, turn: complex) -> Points:
    places = (corners[:, 0] + 1j * corners[:, 1]) / turn
    return np.column_stack([places.real, places.imag]) if len(corners) >= 4 else np.empty((0, 2))


def _respecting(rings: list[Array], turn: complex, inside: Points, outside: Points) -> shapely.Polygon | None:
    """The polygon, with the nearest wall moved past each place that is on the wrong side; None if that fails."""
    places, wanted = np.vstack([inside, outside]), np.arange(len(inside) + len(outside)) < len(inside)
    for _ in range(6 if min(map(len, rings)) >= 4 else 0):
        polygon = shapely.Polygon(_turned_back(rings[0], turn), [_turned_back(ring, turn) for ring in rings[1:]])
        if not polygon.is_valid:
            return None
        wrong = shapely.contains_xy(polygon, *places.T) != wanted
        if not wrong.any():
            return polygon
        place = complex(*places[wrong][0]) * turn
        point = shapely.Point(place.real, place.imag)
        ring = min(rings, key=lambda ring: shapely.LinearRing(ring).distance(point))
        gaps = shapely.distance(shapely.linestrings(np.stack([ring, np.roll(ring, -1, axis=0)], axis=1)), point)
        wall = int(gaps.argmin())
        axis = wall % 2
        reach = (place.real, place.imag)[axis] - ring[wall, axis]
        ring[[wall, (wall + 1) % len(ring)], axis] += reach + math.copysign(_CLICK_MARGIN, reach)
    return None


def _overlap(one: shapely.Geometry, other: shapely.Geometry) -> float:
    common = one.intersection(other).area
    return float(common / (one.area + other.area - common))


def _has_other_shape(shell: shapely.Polygon, squared: shapely.Polygon) -> bool:
    """Whether the patch is plainly round, or has straight walls at other angles."""
    if squared.is_empty or not squared.is_valid:
        return False
    missed = 1 - _overlap(shell, squared)
    if missed * shell.area < 0.5 * shell.length:  # within the pixels' own roughness
        return False
    points = _sampled(shell).view(float).reshape(-1, 2).astype(np.float32)
    (x, y), (width, height), angle = cv2.fitEllipse(points)
    ellipse = affinity.rotate(affinity.scale(shapely.Point(x, y).buffer(0.5), width, height), angle)
    hull = cv2.convexHull(points)
    slanted = [cv2.approxPolyN(hull, corners).reshape(-1, 2) for corners in (3, 4, 6) if len(hull) > corners]
    rivals = [ellipse, *(shapely.MultiPoint(corners).convex_hull for corners in slanted)]
    return any(1 - _overlap(shell, rival) < _CLEARLY_BETTER * missed for rival in rivals)


@kernel
def _walls(outline: Array, penalty: float) -> tuple[float, Array]:
    """The cost of the best fit to a closed line, and its walls' places: x, y, x, y and so on."""
    count = len(outline)
    start = np.argmax(outline.real + outline.imag)  # surely a corner
    sums, squares = np.zeros((2, count + 1)), np.zeros((2, count + 1))
    for index in range(count):
        point = outline[(start + index) % count]
        for axis, value in enumerate((point.real, point.imag)):
            sums[axis, index + 1] = sums[axis, index] + value
            squares[axis, index + 1] = squares[axis, index] + value * value
    ahead = outline[(start + count // 12) % count] - outline[start]
    behind = outline[start - count // 12] - outline[start]
    first_axis = 0 if abs(ahead.real) + abs(behind.imag) < abs(ahead.imag) + abs(behind.real) else 1
    # costs[n, end]: of walls up to sample `end`, n being their number, with 6 counted as 4 and 7 as 5.
    costs, cuts = np.full((6, count + 1), np.inf), np.zeros((6, count + 1, 2), np.int64)
    costs[0, 0] = 0
    for end in range(2, count + 1):
        for begin in range(end - 1):
            for parity in range(2):
                axis = first_axis ^ parity
                total = sums[axis, end] - sums[axis, begin]
                cost = penalty + squares[axis, end] - squares[axis, begin] - total * total / (end - begin)
                for walls in range(parity, 6, 2):
                    more = walls + 1 if walls < 5 else 4
                    if costs[walls, begin] + cost < costs[more, end]:
                        costs[more, end] = costs[walls, begin] + cost
                        cuts[more, end, 0], cuts[more, end, 1] = walls, begin
    places, walls, end = np.empty(count), 4, count
    found = 0
    while end:
        walls, begin = cuts[walls, end, 0], cuts[walls, end, 1]
        axis = first_axis ^ (walls & 1)
        places[found], found, end = (sums[axis, end] - sums[axis, begin]) / (end - begin), found + 1, begin
    return costs[4, count], np.roll(places[:found][::-1], first_axis)
