"""Topology-preserving superpixels (ETPS), as EMMCNN uses them (Zhang et al. 2020).

Starting from a grid, border blocks move to a neighbour, coarse ones first, while that lowers an energy of colour,
position and border length. No move may split a superpixel or leave it under a quarter of its starting size.
"""

import numpy as np

from ..core.arrays import Array, Mask, Pixels, SegmentImage, inline_kernel, kernel
from .connectivity import connected_components
from .settings import SegmentationSettings

_POSITION_WEIGHT = 600.0  # squared grey levels that a distance of one superpixel width is worth
_BORDER_WEIGHT = 150.0  # squared grey levels that one pixel side of border is worth
_SWEEPS = 8


def segment(pixels: Pixels, valid: Mask, settings: SegmentationSettings) -> SegmentImage:
    rows, columns, bands = pixels.shape
    row_cuts, column_cuts = (_even_cuts(length, settings.size) for length in (rows, columns))
    segments = np.arange((len(row_cuts) - 1) * (len(column_cuts) - 1), dtype=np.int32).reshape(len(row_cuts) - 1, -1)
    min_sizes = np.outer(np.diff(row_cuts), np.diff(column_cuts)).ravel() / 4
    weight = np.float32(_POSITION_WEIGHT**0.5 / settings.size)
    position = np.indices((rows, columns), np.float32).transpose(1, 2, 0) * weight
    features = np.dstack([np.ones((rows, columns), np.float32), pixels * np.float32((3 / bands) ** 0.5), position])
    while segments.shape != (rows, columns):
        (row_cuts, row_parents), (column_cuts, column_parents) = _halved(row_cuts), _halved(column_cuts)
        segments = np.ascontiguousarray(segments[np.ix_(row_parents, column_parents)])
        blocks = np.add.reduceat(np.add.reduceat(features, row_cuts[:-1], 0), column_cuts[:-1], 1)
        _move_blocks(segments, blocks, min_sizes, _BORDER_WEIGHT, _SWEEPS)
    return connected_components((segments + 1) * valid)[0]


def _even_cuts(length: int, size: float) -> Array:
    return np.linspace(0, length, max(round(length / size), 1) + 1).round().astype(int)


def _halved(cuts: Array) -> tuple[Array, Array]:
    """Cuts that halve every block, and the old block of each new one."""
    finer = np.union1d(cuts, (cuts[:-1] + cuts[1:]) // 2)
    return finer, np.searchsorted(cuts, finer[:-1], side="right") - 1


@inline_kernel
def _distance(block: Array, totals: Array) -> float:
    squared = 0.0
    for feature in range(1, len(block)):
        squared += (block[feature] / block[0] - totals[feature] / totals[0]) ** 2
    return squared


@kernel
def _move_blocks(segments: SegmentImage, blocks: Array, min_sizes: Array, border_weight: float, sweeps: int) -> None:
    """`blocks` holds each block's pixel count, then its sums of colour and position."""
    rows, columns, features = blocks.shape
    totals = np.zeros((len(min_sizes), features))
    for row in range(rows):
        for column in range(columns):
            for feature in range(features):
                totals[segments[row, column], feature] += blocks[row, column, feature]
    ring_rows, ring_columns = np.array([-1, -1, 0, 1, 1, 1, 0, -1]), np.array([0, 1, 1, 1, 0, -1, -1, -1])
    ring = np.empty(8, np.int32)
    for _ in range(sweeps):
        for row in range(rows):
            for column in range(columns):
                current, block = segments[row, column], blocks[row, column]
                for step in range(8):
                    y, x = row + ring_rows[step], column + ring_columns[step]
                    ring[step] = segments[y, x] if 0 <= y < rows and 0 <= x < columns else -1
                # The superpixel stays whole only if its blocks around this one form a single arc.
                arcs, current_sides = 0, 0
                for side in range(0, 8, 2):
                    if ring[side] == current:
                        current_sides += 1
                        arcs += not (ring[side + 1] == current and ring[(side + 2) % 8] == current)
                if arcs != 1 or totals[current, 0] - block[0] < min_sizes[current]:
                    continue
                winner, lowest = current, block[0] * _distance(block, totals[current])
                for side in range(0, 8, 2):
                    other = ring[side]
                    if other >= 0 and other != current:
                        other_sides = (ring[0] == other) + (ring[2] == other) + (ring[4] == other) + (ring[6] == other)
                        added_border = 2 * np.sqrt(block[0]) * (current_sides - other_sides)
                        energy = block[0] * _distance(block, totals[other]) + border_weight * added_border
                        if energy < lowest:
                            winner, lowest = other, energy
                segments[row, column] = winner
                for feature in range(features):
                    totals[current, feature] -= block[feature]
                    totals[winner, feature] += block[feature]
