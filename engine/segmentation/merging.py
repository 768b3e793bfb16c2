"""Region merging by mutual best fit, with the cost of Baatz and Schäpe (2000).

Regions are the rows of one table and their borders the rows of another, so a round is a few linear passes.
Only the borders of regions that have just grown are costed again.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Mask, Pixels, SegmentImage, inline_kernel, kernel

# Columns of the region table. Band means follow, then the bands' sums of squared deviations.
SIZE, PERIMETER, TOP, LEFT, BOTTOM, RIGHT, HETEROGENEITY, MEANS = range(8)
# Columns of the border table.
FIRST, SECOND, LENGTH, HARD_LENGTH = range(4)

NO_LIMIT = 1 << 30
_MAX_BORDERS, _NEVER = 1 << 27, 1 << 62
_BLOCK = 256
Real = float | np.float32


@dataclass(frozen=True)
class Criterion:
    """What a merge costs: one weight per band, and the shares of shape and of compactness within shape."""

    weights: Array
    shape: float
    compactness: float


@dataclass(frozen=True)
class Regions:
    """The regions of a label image and their borders. Row 0 of `table` stands for void and has no borders."""

    table: Array
    borders: Array

    @classmethod
    def of(cls, segments: SegmentImage, pixels: Pixels, edges: Mask | None = None) -> "Regions":
        """Measure `segments`. A border is hard where a pixel on either side of it is one of `edges`."""
        edges = np.zeros(segments.shape, bool) if edges is None else edges
        return cls(*_measure(segments, int(segments.max(initial=0)), pixels, edges))

    def merged(
        self, scale: float, criterion: Criterion, *, max_hard_ratio: float = 1.0, max_extent: int = NO_LIMIT
    ) -> tuple["Regions", Array]:
        """Merge while the cost is under `scale` squared. Returns the new regions, and each old one's new label.

        No merge crosses a border that is harder than `max_hard_ratio` or spans more than `max_extent` pixels.
        """
        given = scale * scale, criterion.shape, criterion.compactness, max_hard_ratio, max_extent
        limits, weights = tuple(map(np.float32, given)), criterion.weights.astype(np.float32)
        table, borders, new_id = _merge(self.table.copy(), self.borders.copy(), weights, limits)
        return Regions(table, borders), new_id


@kernel
def _measure(segments: SegmentImage, count: int, pixels: Pixels, edges: Mask) -> tuple[Array, Array]:
    rows, columns, bands = pixels.shape
    # Whole numbers, in the table's columns, with sums and sums of squares in place of means and deviations.
    sums = np.zeros((count + 1, MEANS + 2 * bands), np.int64)
    sums[:, TOP], sums[:, LEFT] = rows, columns
    borders, following = np.empty((2 * rows * columns, 4), np.int32), np.empty(2 * rows * columns, np.int32)
    head, kept = np.full(count + 1, -1, np.int32), 0
    sides = np.empty((2 * columns + 1, 3), np.int32)
    for row in range(rows):
        found, next_row = 0, min(row + 1, rows - 1)
        for column in range(columns):
            label, next_column = segments[row, column], _at(min(column + 1, columns - 1))
            if label == 0:
                continue
            at = _at(label)
            sums[at, SIZE] += 1
            sums[at, TOP], sums[at, LEFT] = min(sums[at, TOP], row), min(sums[at, LEFT], column)
            sums[at, BOTTOM], sums[at, RIGHT] = row + 1, max(sums[at, RIGHT], column + 1)
            for band in range(bands):
                value = np.int64(pixels[row, column, band])
                sums[at, _at(MEANS + band)] += value
                sums[at, _at(MEANS + bands + band)] += value * value
            right = segments[row, next_column] if column + 1 < columns else 0
            below = segments[_at(next_row), column] if row + 1 < rows else 0
            sums[at, PERIMETER] += 4 - 2 * (np.int32(right == label) + np.int32(below == label))
            # Written always and kept only at a border: a branch here would be mispredicted half the time.
            sides[_at(found), 0], sides[_at(found), 1] = label, right
            sides[_at(found), 2] = edges[row, column] | edges[row, next_column]
            found += (right != label) & (right != 0)
            sides[_at(found), 0], sides[_at(found), 1] = label, below
            sides[_at(found), 2] = edges[row, column] | edges[_at(next_row), column]
            found += (below != label) & (below != 0)
        for side in range(found):
            kept += _add_border(borders, kept, head, following, sides[side, 0], sides[side, 1], 1, sides[side, 2])
    table = sums.astype(np.float32)
    for region in range(1, count + 1):
        for band in range(bands):
            mean = sums[region, MEANS + band] / max(sums[region, SIZE], 1)
            table[region, MEANS + band] = mean
            squares = sums[region, MEANS + bands + band] - mean * sums[region, MEANS + band]
            table[region, MEANS + bands + band] = max(squares, 0)
    return table, borders[:kept].copy()


@inline_kernel
def _at(index: int) -> np.uint32:
    """An index as unsigned, so that numba skips its check for negative ones."""
    return np.uint32(index)


@inline_kernel
def _add_border(
    borders: Array, kept: int, head: Array, following: Array, one: int, other: int, length: int, hard_length: int
) -> bool:
    """Add to the row of this pair, among the first `kept`. True if it had none, and has become row `kept`."""
    first, second = min(one, other), max(one, other)
    # Chained by the later region: a large region comes early in raster order, so its chain stays short.
    twin = head[_at(second)]
    while twin >= 0 and borders[_at(twin), FIRST] != first:
        twin = following[_at(twin)]
    if twin >= 0:
        borders[_at(twin), LENGTH] += length
        borders[_at(twin), HARD_LENGTH] += hard_length
    else:
        row = _at(kept)
        borders[row, FIRST], borders[row, SECOND] = first, second
        borders[row, LENGTH], borders[row, HARD_LENGTH] = length, hard_length
        following[row], head[_at(second)] = head[_at(second)], kept
    return bool(twin < 0)


@kernel
def _renumber_borders(
    borders: Array, new_id: Array, grown: Mask, costs: Array, ranks: Array, stale: Array
) -> tuple[int, int]:
    """Rewrite the borders in place under new labels, one row per pair. Those of `grown` regions are listed in `stale`.

    Returns how many remain, and how many of these are stale. The others keep their costs and ranks.
    """
    head, following = np.full(len(grown), -1, np.int32), np.empty(len(borders), np.int32)
    kept = waiting = 0
    for index in range(len(borders)):
        one, other = new_id[_at(borders[index, FIRST])], new_id[_at(borders[index, SECOND])]
        length, hard_length = borders[index, LENGTH], borders[index, HARD_LENGTH]
        if not (grown[_at(one)] | grown[_at(other)]):
            row = _at(kept)
            borders[row, FIRST], borders[row, SECOND] = min(one, other), max(one, other)
            borders[row, LENGTH], borders[row, HARD_LENGTH] = length, hard_length
            costs[row], ranks[row] = costs[index], ranks[index]
            kept += 1
        elif one != other:
            is_new = _add_border(borders, kept, head, following, one, other, length, hard_length)
            stale[_at(waiting)] = kept
            kept, waiting = kept + is_new, waiting + is_new
    return kept, waiting


@inline_kernel
def _mix(colour: Real, size: Real, perimeter: Real, box: Real, shape: Real, compactness: Real) -> Real:
    one = np.float32(1)
    compact, smooth = perimeter * np.sqrt(size), size * perimeter / box
    mixed: Real = (one - shape) * colour + shape * (compactness * compact + (one - compactness) * smooth)
    return mixed


@kernel
def _rank(
    table: Array, borders: Array, stale: Array, weights: Array, limits: tuple[Real, ...], costs: Array, ranks: Array
) -> None:
    """The cost of merging across each `stale` border, and its rank: the cheapest first, and _NEVER if not allowed.

    A block's values are gathered first, so that the roots and divisions run on vectors.
    """
    (threshold, shape, compactness, max_hard_ratio, max_extent), bands = limits, len(weights)
    size, perimeter, box = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    squares, joint = np.empty((bands, _BLOCK), np.float32), np.empty(_BLOCK, np.float32)
    fits = np.empty(_BLOCK, np.bool_)
    for start in range(0, len(stale), _BLOCK):
        block = stale[start : start + _BLOCK]
        for at in range(len(block)):
            index = _at(block[at])
            a, b, length = _at(borders[index, FIRST]), _at(borders[index, SECOND]), np.float32(borders[index, LENGTH])
            height = max(table[a, BOTTOM], table[b, BOTTOM]) - min(table[a, TOP], table[b, TOP])
            width = max(table[a, RIGHT], table[b, RIGHT]) - min(table[a, LEFT], table[b, LEFT])
            both, product = table[a, SIZE] + table[b, SIZE], table[a, SIZE] * table[b, SIZE]
            for band in range(bands):
                mean, spread = _at(MEANS + band), _at(MEANS + bands + band)
                step = table[a, mean] - table[b, mean]
                squares[band, at] = both * (table[a, spread] + table[b, spread]) + step * step * product
            size[at], box[at] = both, np.float32(2) * (height + width)
            perimeter[at] = table[a, PERIMETER] + table[b, PERIMETER] - length - length
            fits[at] = (max(height, width) <= max_extent) & (borders[index, HARD_LENGTH] <= max_hard_ratio * length)
        joint[:] = 0
        for band in range(bands):
            for at in range(len(block)):
                joint[at] += weights[band] * np.sqrt(squares[band, at])
        for at in range(len(block)):
            joint[at] = _mix(joint[at], size[at], perimeter[at], box[at], shape, compactness)
        for at in range(len(block)):
            index = _at(block[at])
            a, b = _at(borders[index, FIRST]), _at(borders[index, SECOND])
            costs[index] = cost = joint[at] - table[a, HETEROGENEITY] - table[b, HETEROGENEITY]
            # Ties are common on flat ground, and are broken by position. Broken by index, only one pair would merge per
            # round.
            place = (np.int64(table[a, TOP]) & 31) * 131 + (np.int64(table[b, LEFT]) & 31) * 71
            tie = (place * place + np.int64(table[b, TOP] - table[a, TOP]) * 37) % 61
            rank = np.int64(min(cost, threshold) * np.float32(16)) * 64 + tie
            ranks[index] = rank * _MAX_BORDERS if fits[at] & (cost < threshold) else _NEVER


@inline_kernel
def _absorb(table: Array, a: np.uint32, b: np.uint32, length: Real, bands: int) -> None:
    size = table[a, SIZE] + table[b, SIZE]
    for band in range(bands):
        mean, squares = _at(MEANS + band), _at(MEANS + bands + band)
        step = table[b, mean] - table[a, mean]
        table[a, mean] += step * table[b, SIZE] / size
        spread = step * step * table[a, SIZE] * table[b, SIZE] / size
        table[a, squares] += table[b, squares] + spread
    table[a, SIZE] = size
    table[a, PERIMETER] += table[b, PERIMETER] - length - length
    table[a, TOP], table[a, LEFT] = min(table[a, TOP], table[b, TOP]), min(table[a, LEFT], table[b, LEFT])
    table[a, BOTTOM] = max(table[a, BOTTOM], table[b, BOTTOM])
    table[a, RIGHT] = max(table[a, RIGHT], table[b, RIGHT])


@kernel
def _merge(table: Array, borders: Array, weights: Array, limits: tuple[Real, ...]) -> tuple[Array, Array, Array]:
    regions, count, bands, shape, compactness = len(table), len(borders), len(weights), limits[1], limits[2]
    for region in range(1, regions):
        colour = np.float32(0)
        for band in range(bands):
            colour += weights[band] * np.sqrt(table[region, SIZE] * table[region, MEANS + bands + band])
        box = 2 * (table[region, BOTTOM] - table[region, TOP] + table[region, RIGHT] - table[region, LEFT])
        size, perimeter = table[region, SIZE], table[region, PERIMETER]
        table[region, HETEROGENEITY] = _mix(colour, size, perimeter, np.float32(box), shape, compactness)
    rounds = []
    # A region's best border as one integer, its rank above its index, so that `min` finds it without a branch.
    best, costs, ranks = np.empty(regions, np.int64), np.empty(count, np.float32), np.empty(count, np.int64)
    stale, waiting = np.arange(count + 1).astype(np.int32), count
    while True:
        _rank(table, borders, stale[:waiting], weights, limits, costs, ranks)
        best[:regions] = _NEVER
        for index in range(count):
            a, b, key = _at(borders[index, FIRST]), _at(borders[index, SECOND]), ranks[index] + index
            best[a], best[b] = min(best[a], key), min(best[b], key)
        new_id, grown, remaining = np.empty(regions, np.int32), np.zeros(regions, np.bool_), 0
        for region in range(regions):
            border = _at(best[region] & (_MAX_BORDERS - 1))
            if best[region] != _NEVER:
                partner = _at(borders[border, FIRST])
                if (partner != region) & (best[partner] == best[region]):
                    target = _at(new_id[partner])
                    table[target, HETEROGENEITY] += table[region, HETEROGENEITY] + costs[border]
                    _absorb(table, target, _at(region), np.float32(borders[border, LENGTH]), bands)
                    new_id[region], grown[target] = target, True
                    continue
            for column in range(table.shape[1]):
                table[_at(remaining), column] = table[region, column]
            new_id[region] = remaining
            remaining += 1
        rounds.append(new_id)
        if remaining == regions:
            break
        count, waiting = _renumber_borders(borders[:count], new_id, grown[:remaining], costs, ranks, stale)
        regions = remaining
    final = rounds.pop()
    while rounds:
        final = final[rounds.pop()]
    return table[:regions].copy(), borders[:count].copy(), final
