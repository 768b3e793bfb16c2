"""Decision trees as plain arrays, which can be stored without pickle and walked without the GIL."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array, FeatureTable, NamedArrays, Probabilities, checked, kernel

_BLOCK = 64


@dataclass(frozen=True)
class Forest:
    """`nodes` rows are a feature and the two children. A leaf has feature -1, and then its row of `leaves`."""

    roots: Array
    nodes: Array
    thresholds: Array
    leaves: Array

    @classmethod
    def joined(cls, trees: Sequence[tuple[Array, Array, Array]]) -> "Forest":
        """From each tree's nodes, thresholds, and weights of the classes in each node."""
        sizes = np.array([len(nodes) for nodes, _, _ in trees])
        roots = np.cumsum(sizes) - sizes
        nodes, thresholds, votes = map(np.concatenate, zip(*trees, strict=True))
        is_leaf = nodes[:, 0] < 0
        nodes[:, 1:] += np.repeat(roots, sizes)[:, None]
        # Most leaves are pure, so few are distinct.
        votes = votes[is_leaf] / votes[is_leaf].sum(axis=1, keepdims=True)
        mixed = votes.max(axis=1) < 1
        leaves = np.vstack([np.eye(votes.shape[1]), votes[mixed]], dtype=np.float32)
        rows = np.where(mixed, votes.shape[1] + np.cumsum(mixed) - 1, votes.argmax(axis=1))
        nodes[is_leaf] = np.column_stack([np.full(len(rows), -1), rows, rows])
        rounded = thresholds.astype(np.float32)
        rounded = np.where(rounded > thresholds, np.nextafter(rounded, -np.inf), rounded)
        return cls(roots.astype(np.int32), nodes.astype(np.int32), rounded, leaves)

    @classmethod
    def of(cls, fitted: Any, classes: int) -> "Forest":
        """From one of scikit-learn's forests."""
        placing = np.eye(classes)[fitted.classes_]
        trees = [estimator.tree_ for estimator in fitted.estimators_]
        nodes = [np.column_stack([tree.feature, tree.children_left, tree.children_right]) for tree in trees]
        return cls.joined([(own, t.threshold, t.value[:, 0] @ placing) for own, t in zip(nodes, trees, strict=True)])

    @classmethod
    def restored(cls, stored: NamedArrays, features: int, classes: int) -> "Forest":
        """The kernel checks no bounds, so every index is checked here. Children follow their parent: no walk loops."""
        roots, nodes = checked(stored, "roots", np.int32, None), checked(stored, "nodes", np.int32, None, 3)
        thresholds = checked(stored, "thresholds", np.float32, len(nodes))
        leaves = checked(stored, "leaves", np.float32, None, classes)
        is_leaf = nodes[:, :1] < 0
        lowest = np.where(is_leaf, 0, np.arange(1, len(nodes) + 1)[:, None])
        beyond = np.where(is_leaf, len(leaves), len(nodes))
        sound = (nodes[:, 1:] >= lowest).all() and (nodes[:, 1:] < beyond).all() and (nodes[:, 0] < features).all()
        if not (sound and 0 < len(roots) <= 5000 and roots.min() >= 0 and roots.max() < len(nodes)):
            raise ValueError("its trees point outside themselves")
        return cls(roots, nodes, thresholds, leaves)

    def arrays(self) -> NamedArrays:
        return dict(vars(self))

    def predict(self, features: FeatureTable, trees: slice = np.s_[:]) -> Probabilities:
        features = np.ascontiguousarray(features, np.float32)
        return _walk(features, self.roots[trees], self.nodes, self.thresholds, self.leaves)


@kernel
def _walk(features: Array, roots: Array, nodes: Array, thresholds: Array, leaves: Array) -> Array:
    votes = np.zeros((len(features), leaves.shape[1]), np.float32)
    at, walking = np.empty(_BLOCK, np.int32), np.empty(_BLOCK, np.int32)
    for start in range(0, len(features), _BLOCK):
        size = min(_BLOCK, len(features) - start)
        for root in roots:
            # A block's rows descend in step and without branches, so that their memory reads overlap.
            for row in range(size):
                at[row], walking[row] = root, row
            active = size if nodes[root, 0] >= 0 else 0
            while active:
                kept = 0
                for index in range(active):
                    own = np.uint32(walking[index])
                    node = np.uint32(at[own])
                    right = features[start + own, np.uint32(nodes[node, 0])] > thresholds[node]
                    child = nodes[node, 1 + np.uint32(right)]
                    at[own], walking[np.uint32(kept)] = child, own
                    kept += nodes[np.uint32(child), 0] >= 0
                active = kept
            for row in range(size):
                leaf = np.uint32(nodes[at[row], 1])
                for label in range(leaves.shape[1]):
                    votes[start + row, label] += leaves[leaf, label]
    return votes / np.float32(len(roots))
