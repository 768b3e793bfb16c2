"""The region adjacency graph of a map. It is small beside the pixels, so one graph can span all blocks of an image."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # which loads its parts when they are first used

from ..core.arrays import Array, ClassImage, Indexes, Mask, Probabilities, Rows, SegmentImage, Sizes, kernel
from ..core.grid import Box
from ..segmentation.connectivity import connected_components


@dataclass(frozen=True)
class Regions(Rows):
    """Connected areas of one class."""

    classes: Array  # counted from 1; 0 is void
    sizes: Sizes
    votes: Array  # (n, classes): probabilities, summed over the pixels
    clicked_sizes: Sizes  # how much of each lies in objects that the user labelled
    bounds: Array  # (n, 4): left, top, right, bottom
    pinned: Mask  # it holds a click or borders a cut, so it stays however small
    corrected: Mask  # now, or in the map that is being finished
    painted_sizes: Sizes  # how much of each lies under painted polygons
    painted_shares: Array  # how much of those polygons it holds, counting 1 for each whole polygon
    instances: Array  # the number of the instance that each belongs to, or 0

    def reclassed(self, classes: Array, instances: Array, removed: Mask) -> "Regions":
        """The regions with new classes and instances. The `removed` ones no longer count as clicked or corrected."""
        return replace(
            self,
            classes=classes,
            instances=instances,
            pinned=self.pinned & ~removed,
            corrected=self.corrected & ~removed,
            painted_sizes=np.where(removed, 0, self.painted_sizes),
            painted_shares=np.where(removed, 0, self.painted_shares),
        )

    def alike(self, pairs: Array) -> Mask:
        """Whether the two regions of each pair have the same class and the same instance."""
        return np.asarray((np.diff(self.classes[pairs]) == 0) & (np.diff(self.instances[pairs]) == 0))[:, 0]

    def merged(self, groups: Indexes, count: int) -> "Regions":
        """One region for each of `count` groups of regions of one class."""
        order = np.argsort(groups, kind="stable")
        members, starts = self[order], np.searchsorted(groups[order], np.arange(count))
        low, high = members.bounds[:, :2], members.bounds[:, 2:]
        return Regions(
            members.classes[starts],
            np.add.reduceat(members.sizes, starts),
            np.add.reduceat(members.votes, starts),
            np.add.reduceat(members.clicked_sizes, starts),
            np.hstack([np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)]),
            np.logical_or.reduceat(members.pinned, starts),
            np.logical_or.reduceat(members.corrected, starts),
            np.add.reduceat(members.painted_sizes, starts),
            np.add.reduceat(members.painted_shares, starts),
            members.instances[starts],
        )


@dataclass(frozen=True)
class Contacts(Rows):
    """Borders between two regions. Along one that is `cut`, they stay apart even if they are of one class."""

    pairs: Array  # (n, 2)
    lengths: Array
    cut: Mask

    def renumbered(self, numbers: Indexes) -> "Contacts":
        """With new numbers for the regions, and one row for each pair."""
        pairs = np.sort(numbers[self.pairs], axis=1).astype(np.int64)
        apart = pairs[:, 0] != pairs[:, 1]
        keys, rows = np.unique((pairs[:, 0] << 32 | pairs[:, 1] << 1 | self.cut)[apart], return_inverse=True)
        return Contacts(
            np.column_stack([keys >> 32, (keys & 0xFFFFFFFF) >> 1]),
            np.bincount(rows, self.lengths[apart], len(keys)),
            (keys & 1).astype(bool),
        )


@dataclass(frozen=True)
class Edges(Rows):
    """Straight pieces of the regions' outlines."""

    ends: Array  # (n, 2) of x + iy
    regions: Indexes
    cut: Mask

    def paired(self) -> tuple[Contacts, "Edges"]:
        """The contacts along the edges that two regions have, and the edges that only one has."""
        ends = np.sort(self.ends, axis=1)
        order = np.lexsort(ends.view(float).T)
        twins = np.flatnonzero((ends[order[1:]] == ends[order[:-1]]).all(axis=1))
        rows = np.column_stack([order[twins], order[twins + 1]])
        lengths = np.abs(ends[rows[:, 0], 1] - ends[rows[:, 0], 0])
        single = np.bincount(rows.ravel(), minlength=len(ends)) == 0
        return Contacts(self.regions[rows], lengths, self.cut[rows[:, 0]] | self.cut[rows[:, 1]]), self[single]


@dataclass(frozen=True)
class Graph:
    """The regions of a block and the borders between them. `rim` is the block's outline, where other blocks adjoin."""

    regions: Regions
    contacts: Contacts
    rim: Edges

    @classmethod
    def joined(cls, blocks: Sequence["Graph"]) -> "Graph":
        """The blocks' regions one after another, with the contacts across their rims."""
        firsts = np.cumsum([0, *(len(block.regions) for block in blocks[:-1])])
        numbered = list(zip(blocks, firsts, strict=True))
        across, rim = Edges.joined([replace(b.rim, regions=b.rim.regions + first) for b, first in numbered]).paired()
        within = [replace(block.contacts, pairs=block.contacts.pairs + first) for block, first in numbered]
        return cls(Regions.joined([block.regions for block in blocks]), Contacts.joined([*within, across]), rim)


def dissolve(regions: Regions, contacts: Contacts) -> tuple[Regions, Contacts, Indexes]:
    """Join the neighbours of one class and one instance into patches. Also returns each region's patch."""
    first, second = contacts.pairs[regions.alike(contacts.pairs) & ~contacts.cut].T
    links = scipy.sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(len(regions),) * 2)
    count, patches = scipy.sparse.csgraph.connected_components(links, directed=False)
    return regions.merged(patches, count), contacts.renumbered(patches), patches


@dataclass(frozen=True)
class Evidence:
    """The classified objects in a window of the map. Row i of the other three fields is object i of `segments`."""

    segments: SegmentImage
    probabilities: Probabilities
    clicked: Mask
    corrected: Mask

    def summed(self, numbered: SegmentImage, count: int) -> tuple[Sizes, Array, Sizes, Mask]:
        """For `count` regions, numbered from 0: pixels, votes, clicked pixels, and whether most were corrected."""
        table = np.column_stack([np.ones(len(self.clicked)), self.probabilities, self.clicked, self.corrected])
        sums = _summed(numbered, self.segments, table, count)
        return sums[:, 0], sums[:, 1:-2].astype(np.float32), sums[:, -2], 2 * sums[:, -1] > sums[:, 0]


def pixel_graph(classes: ClassImage, evidence: Evidence, clicks: Array, box: Box) -> tuple[Graph, SegmentImage]:
    """The graph of the four-connected pieces of `classes`, void included, and an image that numbers them from 0.

    `classes` covers `box`; `clicks` are (row, column, class from 1) within it.
    """
    numbered, sources = connected_components(classes + 1)
    numbered, count = numbered - 1, len(sources) - 1
    pinned = np.bincount(numbered[clicks[:, 0], clicks[:, 1]], minlength=count) > 0
    bounds = _bounds(numbered, count) + np.array([box.left, box.top] * 2)
    sizes, votes, clicked, corrected = evidence.summed(numbered, count)
    zeros = np.zeros(count)
    regions = Regions(
        sources[1:] - 1, sizes, votes, clicked, bounds, pinned, corrected, zeros, zeros, zeros.astype(int)
    )
    sides = ((numbered[1:], numbered[:-1]), (numbered[:, 1:], numbered[:, :-1]))
    pairs = np.vstack([np.column_stack([one[differ := one != other], other[differ]]) for one, other in sides])
    contacts = Contacts(pairs, np.ones(len(pairs)), np.zeros(len(pairs), bool)).renumbered(np.arange(count))
    across, down = np.arange(box.left, box.right)[:, None] + (0, 1), np.arange(box.top, box.bottom)[:, None] + (0, 1)
    ends = np.vstack([across + 1j * box.top, across + 1j * box.bottom, box.left + 1j * down, box.right + 1j * down])
    owners = np.concatenate([numbered[0], numbered[-1], numbered[:, 0], numbered[:, -1]])
    return Graph(regions, contacts, Edges(ends, owners, np.zeros(len(ends), bool))), numbered


@kernel
def _summed(numbered: SegmentImage, segments: SegmentImage, table: Array, count: int) -> Array:
    sums, (rows, columns) = np.zeros((count, table.shape[1])), numbered.shape
    for row in range(rows):
        run = 0
        for column in range(columns):
            region, segment, run = numbered[row, column], segments[row, column], run + 1
            if column + 1 == columns or numbered[row, column + 1] != region or segments[row, column + 1] != segment:
                for value in range(table.shape[1] if region >= 0 else 0):
                    sums[region, value] += run * table[segment, value]
                run = 0
    return sums


@kernel
def _bounds(numbered: SegmentImage, count: int) -> Array:
    bounds = np.zeros((count, 4))
    bounds[:, :2] = np.inf
    for row in range(numbered.shape[0]):
        for column in range(numbered.shape[1]):
            region = numbered[row, column]
            bounds[region, 0], bounds[region, 1] = min(bounds[region, 0], column), min(bounds[region, 1], row)
            bounds[region, 2], bounds[region, 3] = max(bounds[region, 2], column + 1), row + 1
    return bounds
