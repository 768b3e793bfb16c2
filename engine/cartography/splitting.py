"""Splitting a patch along cuts that were drawn on an earlier map, where the patch had another shape.

1. A loose end of a cut is extended to the patch's edge, straight on unless another way is much shorter.
2. If the two sides still meet, around a hole, the narrowest connection between them is cut too.
3. A piece that is a sliver joins its neighbour again.

Lengths are in pixels.
"""

import heapq
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.ops import substring

from ..core.arrays import Array, Geometries, Mask
from .faces import PRECISION
from .sieve import SLIVER, SPECK
from .stored_cuts import OVERSHOOT, CutLines

_TOUCH = 0.01  # lines this close to each other meet
_MIN_REACH, _REACH_PER_LENGTH = 64, 2  # a cut may grow by 64 image pixels, or by twice its length if that is more
_TURNS = np.radians([0, *(sign * angle for angle in range(15, 91, 15) for sign in (1, -1))])
_TURN_PENALTY = 1.5  # a way at a right angle to the cut counts as 2.5 times as long
_MIN_PIECE_WIDTH = 0.8


@dataclass(frozen=True)
class Split:
    """The new `borders` in a patch. For each line of the cuts: whether it became one, and whether a part failed."""

    borders: Geometries
    applied: Mask
    failed: Mask


@dataclass
class _Stretch:
    """A connected part of a cut's line within the patch. `row` is that line's row in the `CutLines`."""

    line: shapely.LineString
    row: int


def split_patch(patch: shapely.Polygon, cuts: CutLines, image_pixel: float) -> Split:
    """`image_pixel` is the size of the image file's pixels, in the pixels of the coordinates."""
    return _Splitter(patch, cuts, image_pixel).split()


class _Splitter:
    def __init__(self, patch: shapely.Polygon, cuts: CutLines, image_pixel: float) -> None:
        self._cuts, self._image_pixel, self._overshoot = cuts, image_pixel, OVERSHOOT * image_pixel
        self._patch = self._with_gaps_bridged(patch)
        self._edge = self._patch.boundary
        self._merged_ground = shapely.union_all(cuts.merged_ground)
        self._reaches = np.maximum(_MIN_REACH * image_pixel, _REACH_PER_LENGTH * shapely.length(cuts.lines))
        self._required: list[_Stretch] = []  # these hold a part of a core
        self._other_lines: list[shapely.LineString] = []  # these cut only where they cross the patch as they are
        for row in np.flatnonzero(shapely.is_empty(cuts.merged_ground)).tolist():
            self._add_stretches(row)

    def split(self) -> Split:
        for stretch in self._required:
            for _ in range(2):
                stretch.line = self._with_end_fixed(stretch).reverse()
        pieces, failed = self._pieces(), np.zeros(len(self._cuts), bool)
        for stretch in self._required:
            while (unfinished := self._unfinished_part(stretch, pieces)) is not None:
                links = self._links(unfinished, stretch, pieces)
                self._other_lines += links
                count, pieces = len(pieces), self._pieces() if links else pieces
                if len(pieces) == count:
                    failed[stretch.row] = True
                    break
        borders = _shared_borders(self._without_slivers(pieces))
        return Split(borders, self._followed_lengths(shapely.multilinestrings(borders)) > 0, failed)

    def _with_gaps_bridged(self, patch: shapely.Polygon) -> shapely.Polygon:
        """Where a cut now lies in a gap with the patch on both sides, add a thin bridge for it to cut."""
        cuts, bridges = self._cuts, []
        outside = ~shapely.is_empty(cuts.cores) & ~shapely.dwithin(patch, cuts.cores, _TOUCH)
        for line, middle in zip(cuts.lines[outside], cuts.middles()[outside], strict=True):
            place = line.project(middle)
            across = 1j * _direction(substring(line, max(place - 1, 0), place + 1)) * self._overshoot
            sides = [_ray(middle, side * across).intersection(patch) for side in (1, -1)]
            if all(side.length > _TOUCH for side in sides):
                banks = [shapely.shortest_line(middle, side).coords[1] for side in sides]
                bridges.append(shapely.LineString(banks).buffer(0.1, cap_style="square"))
        return shapely.union_all([patch, *bridges]) if bridges else patch

    def _add_stretches(self, row: int) -> None:
        line, core = self._cuts.lines[row], self._cuts.cores[row]
        # A cut lies on the patch's edge if the user gave one side another class. That part needs no cutting.
        near_edge = _lines(line.intersection(_around(self._edge, line, 1).buffer(_TOUCH)))
        on_edge = shapely.multilinestrings(near_edge[shapely.length(near_edge) > 0.5])
        rest = line if on_edge.is_empty else line.difference(on_edge.buffer(_TOUCH / 2))
        for part in _lines(rest.intersection(self._patch)):
            if shapely.dwithin(part, core, PRECISION):
                self._required.append(_Stretch(part, row))
            elif on_edge.is_empty:
                self._other_lines.append(part)

    def _with_end_fixed(self, stretch: _Stretch) -> shapely.LineString:
        """The stretch's line, with its last point on the patch's edge or on another cut if one is within reach."""
        line, end, reach = stretch.line, shapely.get_point(stretch.line, -1), self._reaches[stretch.row]
        edge = _around(self._edge, end, reach)
        if line.is_closed or shapely.dwithin(edge, end, 1e-6):
            return line
        others = shapely.multilinestrings(np.array([s.line for s in self._required if s is not stretch], object))
        tail = substring(line, max(line.length - self._overshoot, line.length / 2), line.length)
        for part, obstacle in ((end, edge), (tail, others)):
            if shapely.dwithin(part, obstacle, 3 * _TOUCH):
                near, far = shapely.shortest_line(part, obstacle).coords
                kept = line if part is end else substring(line, 0, line.project(shapely.Point(near)))
                return shapely.LineString([*kept.coords, far])
        obstacles, direction = shapely.multilinestrings([*_lines(edge), *_lines(others)] or [None]), _direction(tail)
        ways = []
        for turn in _TURNS:
            hits = _ray(end, direction * np.exp(1j * turn) * reach).intersection(obstacles)
            if not hits.is_empty and not (way := shapely.shortest_line(end, hits)).intersects(self._merged_ground):
                ways.append(((way.length + self._overshoot / 2) * (1 + _TURN_PENALTY * abs(turn) / (np.pi / 2)), way))
        return shapely.LineString([*line.coords, min(ways, key=lambda way: way[0])[1].coords[1]]) if ways else line

    def _pieces(self) -> Geometries:
        lines = [*_lines(self._edge), *(stretch.line for stretch in self._required), *self._other_lines]
        noded = shapely.unary_union(shapely.multilinestrings(lines), grid_size=PRECISION)
        faces = shapely.get_parts(shapely.polygonize([noded]))
        return np.asarray(faces[shapely.contains(self._patch, shapely.point_on_surface(faces))])

    def _unfinished_part(self, stretch: _Stretch, pieces: Geometries) -> shapely.LineString | None:
        """A part of the stretch that holds some of the core and has the same piece on both sides."""
        outlines = shapely.geometrycollections(_around(shapely.boundary(pieces), stretch.line, 1))
        parts = _lines(stretch.line.difference(outlines.buffer(_TOUCH)))
        parts = parts[shapely.dwithin(parts, self._cuts.cores[stretch.row], PRECISION) & (shapely.length(parts) > 0.1)]
        return parts[0] if len(parts) else None

    def _links(self, part: shapely.LineString, stretch: _Stretch, pieces: Geometries) -> list[shapely.LineString]:
        """The shortest lines that join the outline at one end of `part` to that at its other end, by way of holes."""
        piece = pieces[shapely.distance(pieces, part.interpolate(0.5, normalized=True)).argmin()]
        others = np.array([other.line for other in self._required if other is not stretch], object)
        obstacles = np.concatenate([shapely.get_rings(piece), others[shapely.intersects(piece, others)]])
        first, last = (shapely.dwithin(obstacles, shapely.get_point(part, end), 3 * _TOUCH) for end in (0, -1))
        core = self._cuts.cores[stretch.row]
        # A link close beside the cut would only cut a strip out of one side.
        for clearance in np.array([1, 0.25]) * max(core.length, self._overshoot):
            beside = shapely.buffer([part, core], clearance, cap_style="flat")
            avoided = shapely.union_all([*beside, self._merged_ground])
            if links := _shortest_links(obstacles, first, last, avoided, self._reaches[stretch.row]):
                return links
        return []

    def _followed_lengths(self, outline: shapely.Geometry) -> Array:
        """For each line of the cuts, how much of its core an outline follows. A short line counts whole."""
        drawn = np.where(self._cuts.short, self._cuts.lines, self._cuts.cores)
        lengths = shapely.length(shapely.intersection(drawn, outline.buffer(_TOUCH)))
        return np.asarray(np.where(lengths > 10 * _TOUCH, lengths, 0))

    def _is_sliver(self, piece: shapely.Polygon) -> bool:
        """A piece under the size of a speck stays only if the user drew a cut for it: it has half of a core."""
        size, width = piece.area / self._image_pixel**2, 2 * piece.area / piece.length / self._image_pixel
        if size < SLIVER or width < _MIN_PIECE_WIDTH:
            return True
        return (
            size < SPECK and not (2 * self._followed_lengths(piece.boundary) > shapely.length(self._cuts.cores)).any()
        )

    def _without_slivers(self, pieces: Geometries) -> Geometries:
        waiting = sorted(pieces, key=shapely.area, reverse=True)
        kept: list[shapely.Polygon] = []
        while waiting:
            piece, others = waiting.pop(), [*kept, *waiting]
            if others and self._is_sliver(piece):
                shared = shapely.length(shapely.intersection(_around(shapely.boundary(others), piece, 1), piece))
                if shared.max() > 0:
                    row = int(shared.argmax())
                    group, row = (kept, row) if row < len(kept) else (waiting, row - len(kept))
                    group[row] = shapely.union(group[row], piece)
                    continue
            kept.append(piece)
        return np.array(kept, object)


def _shortest_links(
    obstacles: Geometries, first: Mask, last: Mask, avoided: shapely.Geometry, limit: float
) -> list[shapely.LineString]:
    """Dijkstra's search from the `first` obstacles to the `last`, for links of at most `limit` in total length."""
    free = obstacles.copy()
    overlapping = shapely.intersects(avoided, obstacles)
    free[overlapping] = shapely.difference(obstacles[overlapping], avoided.buffer(_TOUCH))
    shapely.prepare([*obstacles, *free, avoided])
    tree, best = shapely.STRtree(obstacles), np.where(first, 0, limit)
    routes: dict[int, list[shapely.LineString]] = {row: [] for row in np.flatnonzero(first).tolist()}
    queue = [(0.0, row) for row in routes]
    while queue:
        length, row = heapq.heappop(queue)
        if last[row]:
            return routes[row]
        if length > best[row]:
            continue
        for other in tree.query(obstacles[row], "dwithin", limit - length).tolist():
            touching = shapely.dwithin(obstacles[row], obstacles[other], 3 * _TOUCH)
            link = shapely.shortest_line(*(obstacles if touching else free)[[row, other]])
            if link is not None and length + link.length < best[other] and (touching or not avoided.intersects(link)):
                best[other], routes[other] = length + link.length, [*routes[row], link]
                heapq.heappush(queue, (length + link.length, other))
    return []


def _shared_borders(pieces: Geometries) -> Geometries:
    """The lines between pieces. Each is a little longer, so that it still crosses the outlines after rounding."""
    outlines = shapely.boundary(pieces)
    one, other = shapely.STRtree(pieces).query(pieces)
    shared = shapely.intersection(outlines[one[one < other]], outlines[other[one < other]])
    borders = _lines(shapely.geometrycollections(shared))
    for row, border in enumerate(borders):
        points = shapely.get_coordinates(border)
        for end, before in () if border.is_closed else ((0, 1), (-1, -2)):
            step = points[end] - points[before]
            points[end] += step * _TOUCH / np.hypot(*step)
        borders[row] = shapely.LineString(points)
    return borders


def _lines(geometry: shapely.Geometry) -> Geometries:
    """The connected lines in any geometry."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    parts = parts[(shapely.get_dimensions(parts) == 1) & (shapely.length(parts) > 0)]
    return np.asarray(shapely.get_parts(shapely.line_merge(shapely.multilinestrings(parts))))


def _around(lines: Geometries | shapely.Geometry, centre: shapely.Geometry, margin: float) -> shapely.Geometry:
    """The lines, clipped to the bounds of `centre` and a margin. A forest's whole outline would be slow to use."""
    return shapely.clip_by_rect(lines, *(np.array(centre.bounds) + margin * np.array([-1, -1, 1, 1])))


def _direction(line: shapely.LineString) -> complex:
    """From the line's first point to its last, as x + iy of length 1."""
    step = complex(*line.coords[-1]) - complex(*line.coords[0])
    return step / abs(step) if step else 1


def _ray(start: shapely.Point, step: complex) -> shapely.LineString:
    return shapely.LineString([(start.x, start.y), (start.x + step.real, start.y + step.imag)])
