"""Decision trees as plain arrays, which can be stored without pickle and walked without the GIL."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from ..core.arrays import Array, FeatureTable, NamedArrays, Probabilities, checked, kernel

_BLOCK = 4096


@dataclass(frozen=True)
class Forest:
    """A set of decision trees.

    A row of `nodes` holds a feature and two children. For a leaf it holds -1 and the leaf's row in `leaves`.
    """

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
        return cls.joined(
            [(tree_nodes, t.threshold, t.value[:, 0] @ placing) for tree_nodes, t in zip(nodes, trees, strict=True)]
        )

    @classmethod
    def restored(cls, stored: NamedArrays, features: int, classes: int) -> "Forest":
        """A forest from a model file.

        The kernel checks no bounds, so every index is checked here. Children must come after their parent, so that a
        walk down a tree always ends.
        """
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
        votes = np.zeros((len(features), self.leaves.shape[1]), np.float32)
        for start in range(0, len(features), _BLOCK):
            columns = cv2.transpose(np.asarray(features[start : start + _BLOCK], np.float32))
            _vote(columns, self.roots[trees], self.nodes, self.thresholds, self.leaves, votes[start : start + _BLOCK])
        return votes / np.float32(len(self.roots[trees]))


@kernel
def _vote(columns: Array, roots: Array, nodes: Array, thresholds: Array, leaves: Array, votes: Array) -> None:
    """All objects descend a tree together, so that a node reads one column and sorts them without a branch."""
    count = len(votes)
    objects, right = np.empty(count, np.uint32), np.empty(count, np.uint32)
    waiting = np.empty((count + 1, 3), np.int64)  # nodes, each with its span of `objects`; no span is empty
    for root in roots:
        for index in range(count):
            objects[index] = index
        waiting[0, 0], waiting[0, 1], waiting[0, 2], depth = root, 0, count, 1
        while depth:
            depth -= 1
            node, start, end = waiting[depth, 0], waiting[depth, 1], waiting[depth, 2]
            if nodes[node, 0] < 0:
                for label in range(leaves.shape[1]):
                    share = leaves[nodes[node, 1], label]
                    for index in range(start, end if share else start):
                        votes[objects[np.uint64(index)], label] += share
                continue
            feature, threshold, middle, above = np.uint32(nodes[node, 0]), thresholds[node], start, 0
            for index in range(start, end):
                item = objects[np.uint64(index)]
                objects[np.uint64(middle)] = right[np.uint64(above)] = item
                goes_right = columns[feature, item] > threshold
                middle, above = middle + 1 - goes_right, above + goes_right
            for index in range(above):
                objects[np.uint64(middle + index)] = right[index]
            waiting[depth, 0], waiting[depth, 2] = nodes[node, 1], middle
            depth += middle > start
            waiting[depth, 0], waiting[depth, 1], waiting[depth, 2] = nodes[node, 2], middle, end
            depth += end > middle
