"""Making every segment one four-connected piece."""

import numpy as np

from ..core.arrays import Array, Mask, SegmentImage, inline_kernel, kernel


@inline_kernel
def _root(parent: Array, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def connected_components(segments: SegmentImage) -> tuple[SegmentImage, Array]:
    """Number the four-connected pieces of the positive values in raster order, with each piece's old value."""
    # scikit-image's `label` takes four times as long (19 against 5 ms a million pixels), several times a tile.
    rows, columns = segments.shape
    numbered = np.zeros((rows, columns), np.int32)
    parent, source = np.zeros(rows * columns + 1, np.int32), np.zeros(rows * columns + 1, np.int32)
    runs = 0
    for row in range(rows):
        for column in range(columns):
            own = segments[row, column]
            if own <= 0:
                continue
            continues = column > 0 and segments[row, column - 1] == own
            if not continues:
                runs += 1
                parent[runs], source[runs] = runs, own
            numbered[row, column] = runs
            if (
                row > 0
                and segments[row - 1, column] == own
                and not (continues and segments[row - 1, column - 1] == own)
            ):
                one, other = _root(parent, runs), _root(parent, numbered[row - 1, column])
                parent[max(one, other)] = min(one, other)
    final, count = np.zeros(runs + 1, np.int32), 0
    for run in range(1, runs + 1):
        if parent[run] == run:
            count += 1
            final[run], source[count] = count, source[run]
        else:
            final[run] = final[parent[run]]
    for row in range(rows):
        for column in range(columns):
            numbered[row, column] = final[numbered[row, column]]
    return numbered, source[: count + 1].copy()


@kernel
def absorb(segments: SegmentImage, small: Mask) -> SegmentImage:
    """Give each `small` segment to a neighbour that is not; small ones with no such neighbour join each other."""
    rows, columns = segments.shape
    parent = np.arange(len(small)).astype(np.int32)
    for any_neighbour in (False, True):
        for row in range(rows):
            for column in range(columns):
                own = segments[row, column]
                if own == 0 or not small[own] or parent[own] != own:
                    continue
                for down, across in ((0, -1), (-1, 0), (0, 1), (1, 0)):
                    if 0 <= row + down < rows and 0 <= column + across < columns:
                        other = _root(parent, segments[row + down, column + across])
                        if other > 0 and other != own and (any_neighbour or not small[other]):
                            parent[own] = other
                            break
    for number in range(len(small)):
        parent[number] = _root(parent, number)
    return parent[segments.ravel()].reshape(rows, columns)


def connected(segments: SegmentImage, valid: Mask, min_size: float) -> SegmentImage:
    """Objects from any numbering that counts from 1: connected, on valid pixels only, and without crumbs."""
    split, _ = connected_components(np.where(valid, segments, 0).astype(np.int32))
    return connected_components(absorb(split, np.bincount(split.ravel()) < min_size))[0]
