"""The borders of a class image as smooth lines. Each is traced once, from junction to junction, for both its sides."""

import numpy as np
import shapely

from ..core.arrays import Array, ClassImage, Geometries, Mask, PixelPlaces, inline_kernel, kernel

_PASSES = 16
_MAX_SHIFT, _TOLERANCE = 0.6, 0.35  # pixels: how far smoothing, and then simplifying, may move a border
_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0))  # east, south, west and north, as (row, column)


def trace_arcs(classes: ClassImage, fixed: Mask, *, smooth: bool = True) -> Geometries:
    """Lines in the array's pixel coordinates, within the frame through the centres of its outermost pixels.

    So two arrays that share a row of pixels give lines that meet exactly. The border of void (0) follows the pixels'
    edges, and no border moves at a pixel that is `fixed`. Lines that run close together may cross.
    """
    across, down = classes[:, 1:] != classes[:, :-1], classes[1:] != classes[:-1]
    ways = np.stack([down[:, 1:], across[1:], down[:, :-1], across[:-1]]).view(np.uint8)
    degrees = ways[0] + ways[1] + ways[2] + ways[3]
    nodes = (degrees > 2) | fixed[1:, 1:] | fixed[1:, :-1] | fixed[:-1, 1:] | fixed[:-1, :-1]
    exits = ways[0] | ways[1] << 1 | ways[2] << 2 | ways[3] << 3
    points, lines, exact = _trace(classes, exits, np.argwhere(exits).copy(), nodes, int(degrees.sum()), smooth)
    if not len(points):
        return np.empty(0, object)
    arcs = shapely.linestrings(points.real, points.imag, indices=lines)
    tolerances = np.where(exact, 0, np.minimum(shapely.length(arcs) / 20, _TOLERANCE))
    return np.asarray(shapely.simplify(arcs, tolerances, preserve_topology=False))


@kernel
def _trace(
    classes: ClassImage, exits: Array, starts: PixelPlaces, nodes: Mask, cracks: int, smooth: bool
) -> tuple[Array, Array, Mask]:
    """Walk all borders. `exits` has a bit for each heading in which one leaves a pixel corner; walking clears it.

    Returns all lines' points as x + iy, the line of each point, and which lines follow the pixels' edges.
    """
    rows, columns = exits.shape
    points, lines = np.empty(3 * cracks, np.complex128), np.empty(3 * cracks, np.int32)
    exact, used, count = np.empty(cracks, np.bool_), 0, 0
    for loops in (False, True):  # what remains once the lines with ends are walked are closed loops
        for start in starts:
            for first_heading in range(4):
                row, column, heading = start[0], start[1], first_heading
                down, across = _STEPS[heading]
                if not exits[row, column] >> heading & 1:
                    continue
                from_frame = not (0 <= row + down < rows and 0 <= column + across < columns)
                if not (loops or from_frame or nodes[row, column]):
                    continue
                exact[count], first = not smooth or _along_void(classes, row, column, heading), used
                if from_frame:
                    row, column, heading = row + down, column + across, heading ^ 2
                elif exact[count] or not loops:
                    points[used], used = complex(column + 1, row + 1), used + 1
                used = _walk(exits, nodes, row, column, heading, exact[count], points, used)
                if not exact[count]:
                    if loops:
                        points[used], used = points[first], used + 1
                    _smooth(points[first:used], loops)
                lines[first:used], count = count, count + 1
    return points[:used], lines[:used], exact[:count]


@inline_kernel
def _along_void(classes: ClassImage, row: int, column: int, heading: int) -> bool:
    down, across = _STEPS[heading]
    one = classes[row + (down > 0), column + (across > 0)]
    return bool(one == 0 or classes[row + (down >= 0), column + (across >= 0)] == 0)


@kernel
def _walk(exits: Array, nodes: Mask, row: int, column: int, heading: int, exact: bool, points: Array, used: int) -> int:
    """Add the pixel corners up to the line's end, or, unless `exact`, the middles between them."""
    rows, columns = exits.shape
    inside = 0 <= row < rows and 0 <= column < columns
    while True:
        down, across = _STEPS[heading]
        if inside:
            exits[row, column] &= 15 - (1 << heading)
        was_inside, row, column = inside, row + down, column + across
        inside = 0 <= row < rows and 0 <= column < columns
        if not (exact and inside and was_inside):
            points[used], used = complex(column + 1 - across / 2, row + 1 - down / 2), used + 1
        if not inside:
            return used
        exits[row, column] &= 15 - (1 << (heading ^ 2))
        if exact or nodes[row, column]:
            points[used], used = complex(column + 1, row + 1), used + 1
        if nodes[row, column] or not exits[row, column]:
            return used
        heading = 0
        while not exits[row, column] >> heading & 1:
            heading += 1


@kernel
def _smooth(line: Array, closed: bool) -> None:
    """Smooth a line in place, except for its ends. Blurring shrinks patches, so the blurred loss is added back."""
    blurred = _blurred(line, closed)
    restored = _blurred(line - blurred, closed)
    for index in range(len(line)):
        shift = blurred[index] + restored[index] - line[index]
        line[index] += shift * (_MAX_SHIFT / max(abs(shift), _MAX_SHIFT))


@kernel
def _blurred(traced: Array, closed: bool) -> Array:
    """The line after a binomial filter, which is narrower for a short line."""
    line, last = traced.copy(), len(traced) - 1
    for _ in range(min(_PASSES, last // 3)):
        before = line[last - 1] if closed else line[0]
        for index in range(0 if closed else 1, last):
            line[index], before = (before + 2 * line[index] + line[index + 1]) * 0.25, line[index]
        if closed:
            line[last] = line[0]
    return line
