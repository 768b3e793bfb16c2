"""The classes of a set of polygons, with their probabilities."""

from dataclasses import dataclass

import numpy as np

from .arrays import Indexes, Labels, Mask, Probabilities, Rows, Sizes


@dataclass(frozen=True)
class Classification(Rows):
    """For each polygon: its class, its class probabilities, whether the user labelled it, and its size in pixels."""

    labels: Labels
    probabilities: Probabilities
    clicked: Mask
    sizes: Sizes

    @classmethod
    def of(cls, probabilities: Probabilities, clicked_labels: Labels, sizes: Sizes) -> "Classification":
        """Each polygon gets its most probable class, or the user's label where `clicked_labels` is not negative."""
        clicked = clicked_labels >= 0
        return cls(np.where(clicked, clicked_labels, probabilities.argmax(axis=1)), probabilities, clicked, sizes)

    def certain(self) -> Probabilities:
        """The probabilities, with 1 for the class of each clicked polygon."""
        sure = np.eye(self.probabilities.shape[1], dtype=np.float32)[self.labels]
        return np.where(self.clicked[:, None], sure, self.probabilities)

    def merged(self, groups: Indexes, count: int) -> "Classification":
        """One row for each group of polygons of one class; a group is clicked if all of it is."""
        sizes, labels = np.bincount(groups, self.sizes, count), np.zeros(count, int)
        sums = np.column_stack([np.bincount(groups, column * self.sizes, count) for column in self.certain().T])
        labels[groups] = self.labels
        clicked = np.bincount(groups, ~self.clicked, count) == 0
        return Classification(labels, sums / np.maximum(sizes, 1e-9)[:, None], clicked, sizes)
