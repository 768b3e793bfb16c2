"""Spatial folds: neighbouring samples, and pieces of one polygon, are never on both sides of a split."""

import numpy as np
import scipy  # which loads its parts when they are first used

from ..core.arrays import Array, Indexes, Labels

FOLDS = 5
_BLOCKS_A_SIDE = 10
NEIGHBOUR_PIXELS = 12


def spatial_groups(places: Array, layer_rows: Indexes) -> Indexes:
    """Group (image, row, column) places by block, then join the groups that share a sample or close neighbours.

    Close neighbours, and pieces of a sample, all go to the block of their first member, so that they cannot chain
    the blocks into one.
    """
    count = len(places)
    spread = places * np.array([1e9, 1, 1])
    first = np.unique(layer_rows, return_index=True, return_inverse=True)
    close = scipy.spatial.KDTree(spread).query_pairs(NEIGHBOUR_PIXELS, output_type="ndarray")
    links = np.vstack([close, np.column_stack([np.arange(count), first[1][first[2]]])])
    graph = scipy.sparse.coo_array((np.ones(len(links)), links.T), (count, count))
    clusters = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    anchors = places[np.unique(clusters, return_index=True)[1][clusters]]
    side = max(np.ptp(places[:, 1:], axis=0).max() / _BLOCKS_A_SIDE, 1)
    cells = np.column_stack([anchors[:, 0], (anchors[:, 1:] - places[:, 1:].min(axis=0)) // side])
    return np.unique(cells, axis=0, return_inverse=True)[1].ravel()


def spatial_folds(groups: Indexes, labels: Labels, seed: int) -> Indexes:
    """A fold for each sample. Each group goes, largest first, where its classes are rarest."""
    # scikit-learn's StratifiedGroupKFold takes 22 ms against 2, after 1 s of imports that `fast` otherwise avoids.
    counts = np.zeros((groups.max() + 1, labels.max() + 1))
    np.add.at(counts, (groups, labels), 1)
    counts /= np.maximum(counts.sum(axis=0), 1)
    generator = np.random.default_rng(seed)
    filled, fold_of = np.zeros((FOLDS, counts.shape[1])), np.zeros(len(counts), int)
    for group in np.argsort(-counts.max(axis=1) * generator.uniform(0.5, 1.5, len(counts))):
        fold_of[group] = np.argmin(filled @ counts[group] + 1e-6 * filled.sum(axis=1) + 1e-9 * generator.random(FOLDS))
        filled[fold_of[group]] += counts[group]
    return fold_of[groups]
