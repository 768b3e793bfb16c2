"""Region merging by mutual best fit, with the cost of Baatz and Schäpe (2000).

Regions are the rows of one table and their borders the rows of another, so a round is a few linear passes.
"""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Mask, Pixels, SegmentImage, inline_kernel, kernel

# Columns of the region table. Band means follow, then the bands' sums of squared deviations.
SIZE, PERIMETER, TOP, LEFT, BOTTOM, RIGHT, HETEROGENEITY, MEANS = range(8)
# Columns of the border table.
FIRST, SECOND, LENGTH, HARD_LENGTH = range(4)

NO_LIMIT = 1 << 30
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
        threshold, weights = np.float32(scale * scale), criterion.weights.astype(np.float32)
        rest = map(np.float32, (criterion.shape, criterion.compactness, max_hard_ratio, max_extent))
        table, borders, new_id = _merge(self.table.copy(), self.borders.copy(), threshold, weights, *rest)
        return Regions(table, borders), new_id


@kernel
def _measure(segments: SegmentImage, count: int, pixels: Pixels, edges: Mask) -> tuple[Array, Array]:
    rows, columns, bands = pixels.shape
    table = np.zeros((count + 1, MEANS + 2 * bands), np.float32)
    sums = np.zeros((count + 1, 2 * bands), np.int64)
    table[:, TOP], table[:, LEFT] = rows, columns
    borders = np.empty((2 * rows * columns, 4), np.int32)
    found = 0
    for row in range(rows):
        for column in range(columns):
            own = segments[row, column]
            if own == 0:
                continue
            table[own, SIZE] += 1
            table[own, TOP] = min(table[own, TOP], np.float32(row))
            table[own, LEFT] = min(table[own, LEFT], np.float32(column))
            table[own, BOTTOM] = row + 1
            table[own, RIGHT] = max(table[own, RIGHT], np.float32(column + 1))
            for band in range(bands):
                value = np.int64(pixels[row, column, band])
                sums[own, band] += value
                sums[own, bands + band] += value * value
            right = segments[row, column + 1] if column + 1 < columns else 0
            below = segments[row + 1, column] if row + 1 < rows else 0
            table[own, PERIMETER] += 4 - 2 * (np.int32(right == own) + np.int32(below == own))
            # Written always and kept only at a border: a branch here would be mispredicted half the time.
            borders[found, FIRST], borders[found, SECOND], borders[found, LENGTH] = own, right, 1
            borders[found, HARD_LENGTH] = edges[row, column] | edges[row, min(column + 1, columns - 1)]
            found += (right != own) & (right != 0)
            borders[found, FIRST], borders[found, SECOND], borders[found, LENGTH] = own, below, 1
            borders[found, HARD_LENGTH] = edges[row, column] | edges[min(row + 1, rows - 1), column]
            found += (below != own) & (below != 0)
    for region in range(1, count + 1):
        for band in range(bands):
            mean = sums[region, band] / max(table[region, SIZE], 1)
            table[region, MEANS + band] = mean
            table[region, MEANS + bands + band] = max(sums[region, bands + band] - mean * sums[region, band], 0)
    kept = _renumber_borders(borders, found, np.arange(count + 1).astype(np.int32), count + 1)
    return table, borders[:kept].copy()


@kernel
def _renumber_borders(borders: Array, count: int, new_id: Array, regions: int) -> int:
    """Rewrite the first `count` borders in place under new labels, one row per pair. Returns how many remain."""
    head = np.full(regions, -1, np.int32)
    following = np.empty(count, np.int32)
    kept = 0
    for index in range(count):
        one, other = new_id[borders[index, FIRST]], new_id[borders[index, SECOND]]
        if one == other:
            continue
        first, second = min(one, other), max(one, other)
        # Chained by the later region: a large region comes early in raster order, so its chain stays short.
        twin = head[second]
        while twin >= 0 and borders[twin, FIRST] != first:
            twin = following[twin]
        if twin >= 0:
            borders[twin, LENGTH] += borders[index, LENGTH]
            borders[twin, HARD_LENGTH] += borders[index, HARD_LENGTH]
            continue
        borders[kept, FIRST], borders[kept, SECOND] = first, second
        borders[kept, LENGTH], borders[kept, HARD_LENGTH] = borders[index, LENGTH], borders[index, HARD_LENGTH]
        following[kept], head[second] = head[second], kept
        kept += 1
    return kept


@inline_kernel
def _mix(colour: Real, size: Real, perimeter: Real, box: Real, shape: Real, compactness: Real) -> Real:
    one = np.float32(1)
    compact, smooth = perimeter * np.sqrt(size), size * perimeter / box
    mixed: Real = (one - shape) * colour + shape * (compactness * compact + (one - compactness) * smooth)
    return mixed


@inline_kernel
def _joint_heterogeneity(
    table: Array, a: int, b: int, length: Real, weights: Array, shape: Real, compactness: Real, max_extent: Real
) -> Real:
    height = max(table[a, BOTTOM], table[b, BOTTOM]) - min(table[a, TOP], table[b, TOP])
    width = max(table[a, RIGHT], table[b, RIGHT]) - min(table[a, LEFT], table[b, LEFT])
    size, product = table[a, SIZE] + table[b, SIZE], table[a, SIZE] * table[b, SIZE]
    colour, bands = np.float32(0), len(weights)
    for band in range(bands):
        step = table[a, MEANS + band] - table[b, MEANS + band]
        squares = table[a, MEANS + bands + band] + table[b, MEANS + bands + band]
        colour += weights[band] * np.sqrt(size * squares + step * step * product)
    perimeter = table[a, PERIMETER] + table[b, PERIMETER] - length - length
    joint = _mix(colour, size, perimeter, np.float32(2) * (height + width), shape, compactness)
    return joint if max(height, width) <= max_extent else np.float32(np.inf)


@inline_kernel
def _absorb(table: Array, a: int, b: int, length: Real, bands: int) -> None:
    size = table[a, SIZE] + table[b, SIZE]
    for band in range(bands):
        step = table[b, MEANS + band] - table[a, MEANS + band]
        table[a, MEANS + band] += step * table[b, SIZE] / size
        spread = step * step * table[a, SIZE] * table[b, SIZE] / size
        table[a, MEANS + bands + band] += table[b, MEANS + bands + band] + spread
    table[a, SIZE] = size
    table[a, PERIMETER] += table[b, PERIMETER] - length - length
    table[a, TOP], table[a, LEFT] = min(table[a, TOP], table[b, TOP]), min(table[a, LEFT], table[b, LEFT])
    table[a, BOTTOM] = max(table[a, BOTTOM], table[b, BOTTOM])
    table[a, RIGHT] = max(table[a, RIGHT], table[b, RIGHT])


@kernel
def _merge(
    table: Array,
    borders: Array,
    threshold: Real,
    weights: Array,
    shape: Real,
    compactness: Real,
    max_hard_ratio: Real,
    max_extent: Real,
) -> tuple[Array, Array, Array]:
    regions, count, bands = len(table), len(borders), len(weights)
    for region in range(1, regions):
        colour = np.float32(0)
        for band in range(bands):
            colour += weights[band] * np.sqrt(table[region, SIZE] * table[region, MEANS + bands + band])
        box = 2 * (table[region, BOTTOM] - table[region, TOP] + table[region, RIGHT] - table[region, LEFT])
        size, perimeter = table[region, SIZE], table[region, PERIMETER]
        table[region, HETEROGENEITY] = _mix(colour, size, perimeter, np.float32(box), shape, compactness)
    rounds = []
    # A region's best border as one integer, its cost above its index, so that `min` finds it without a branch.
    best = np.empty(regions, np.int64)
    nothing = np.int64(1) << 62
    costs = np.empty(count, np.float32)
    while True:
        best[:regions] = nothing
        for index in range(count):
            a, b, length = borders[index, FIRST], borders[index, SECOND], np.float32(borders[index, LENGTH])
            joint = _joint_heterogeneity(table, a, b, length, weights, shape, compactness, max_extent)
            cost = joint - table[a, HETEROGENEITY] - table[b, HETEROGENEITY]
            costs[index] = cost
            allowed = (cost < threshold) & (borders[index, HARD_LENGTH] <= max_hard_ratio * length)
            # Ties, which flat ground is full of, go by position: by index they would merge one pair a round.
            place = (np.int64(table[a, TOP]) & 31) * 131 + (np.int64(table[b, LEFT]) & 31) * 71
            tie = (place * place + np.int64(table[b, TOP] - table[a, TOP]) * 37) % 61
            rank = np.int64(min(cost, threshold) * np.float32(16)) * 64 + tie
            key = rank * (np.int64(1) << 27) + index if allowed else nothing
            best[a], best[b] = min(best[a], key), min(best[b], key)
        new_id = np.empty(regions, np.int32)
        remaining = 0
        for region in range(regions):
            index = best[region] & ((1 << 27) - 1)
            if best[region] != nothing and borders[index, SECOND] == region:
                partner = borders[index, FIRST]
                if best[partner] == best[region]:
                    target = new_id[partner]
                    table[target, HETEROGENEITY] += table[region, HETEROGENEITY] + costs[index]
                    _absorb(table, target, region, np.float32(borders[index, LENGTH]), bands)
                    new_id[region] = target
                    continue
            for column in range(table.shape[1]):
                table[remaining, column] = table[region, column]
            new_id[region] = remaining
            remaining += 1
        rounds.append(new_id)
        if remaining == regions:
            break
        count, regions = _renumber_borders(borders, count, new_id, remaining), remaining
    final = rounds.pop()
    while rounds:
        final = final[rounds.pop()]
    return table[:regions].copy(), borders[:count].copy(), final
