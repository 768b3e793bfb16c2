"""Joining tiles that were segmented apart, so that objects cross tile borders whole.

A tile claims the objects that touch its core and lie whole in its window. A pixel goes to the earliest tile that
claims it, or else to the tile whose core holds it. Each tile works this out alone, from its neighbours' claims.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, Labels, Mask
from ..segmentation.connectivity import absorb, pieces
from .store import Store
from .survey import Scene
from .tiles import Tile

FOREIGN = -1
_SLIVER_PIXELS = 24


def stake_claim(scene: Scene, store: Store) -> None:
    labels, window, area = scene.labels, scene.tile.window, scene.tile.area
    whole = scene.core_sizes > 0
    for edge, limit, rim in zip(window, area, (labels[0], labels[:, 0], labels[-1], labels[:, -1]), strict=True):
        if edge != limit:
            whole[rim] = False
    store.save(f"{scene.tile.name}.claim", {"bits": np.packbits(whole.take(labels))})


def _claim(tile: Tile, store: Store) -> Mask:
    rows, columns = tile.window.shape
    return (
        np.unpackbits(store.require(f"{tile.name}.claim")["bits"], count=rows * columns)
        .reshape(rows, columns)
        .view(bool)
    )


def stitch(tile: Tile, labels: Labels, neighbours: Sequence[Tile], store: Store) -> tuple[Labels, Array]:
    """The tile's share of the final objects, FOREIGN elsewhere, and the object of `labels` that each comes from."""
    if not neighbours:
        return labels, np.arange(labels.max() + 1)
    earlier, later, core = (np.zeros(labels.shape, bool) for _ in range(3))
    for other in neighbours:
        common = other.window.clipped(tile.window)
        (earlier if other < tile else later)[common.within(tile.window)] |= _claim(other, store)[
            common.within(other.window)
        ]
    core[tile.core.within(tile.window)] = True
    owned = ~earlier & (_claim(tile, store) | (core & ~later))
    trimmed, source = pieces(labels * owned)
    # Where two tiles drew a border a little differently, slivers remain.
    sizes = np.bincount(trimmed.ravel())
    slivers = (sizes < _SLIVER_PIXELS) & (sizes < np.bincount(labels.ravel())[source] / 2)
    final, kept = pieces(absorb(trimmed, slivers))
    final[~owned & (labels > 0)] = FOREIGN
    return final, source[kept]
