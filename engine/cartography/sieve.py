"""The minimum mapping unit: small and doubtful patches join their likeliest neighbour."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, Indexes, Mask, Sizes
from .regions import Contacts, Regions, dissolve

_SPECK = 30  # pixels
_SLIVER = 0.25  # pixels; less than this is a slip of the geometry, whoever made it
_EVIDENCE, _MAX_EVIDENCE, _REFERENCE_SIZE = 5.0, 90.0, 1000
_SURE_MARGIN = 0.8
_MAX_DOUBTFUL = 20_000  # pixels


@dataclass(frozen=True)
class Sieve:
    """Sizes in pixels, one for void and one for each class.

    A patch under its class's `min_sizes` goes. One under `doubtful_sizes` goes unless its size, times the cube of the
    margin by which its class is likelier than its neighbour's, reaches `evidence`.
    """

    min_sizes: Sizes
    doubtful_sizes: Sizes
    evidence: Array
    last_resort: tuple[int, ...] = ()  # classes that a patch joins only if it has no other neighbour

    @classmethod
    def suited_to(cls, patches: Regions, min_size: float | None) -> "Sieve":
        """Scaled to each class's own patches, so that cars are not judged like fields. A `min_size` of 0 keeps all."""
        typical = np.array([_typical_size(patches, label) for label in range(patches.votes.shape[1] + 1)])
        return cls(
            np.minimum(typical / 4, _SPECK) if min_size is None else np.full(len(typical), min_size),
            np.minimum(typical, 0 if min_size == 0 else _MAX_DOUBTFUL),
            np.minimum(_EVIDENCE * np.sqrt(typical / _REFERENCE_SIZE), _MAX_EVIDENCE),
        )

    def for_leftovers(self, squared: tuple[int, ...]) -> "Sieve":
        """For the specks that smoothing, squaring and clipping leave: by size alone, and sparing the straight walls."""
        return replace(self, doubtful_sizes=np.zeros_like(self.doubtful_sizes), last_resort=squared)

    def applied(self, regions: Regions, contacts: Contacts) -> tuple[Regions, Indexes]:
        """The patches that remain, and each region's."""
        patches, contacts, numbers = dissolve(regions, contacts)
        while True:
            targets = _likeliest_neighbours(patches, contacts, self.last_resort)
            going = self._unwanted(patches, contacts, targets)
            if not going.any():
                return patches, numbers
            # Of two such neighbours the larger waits: it may grow enough, and they must not swap classes.
            both = contacts.pairs[going[contacts.pairs].all(axis=1)]
            going[both[np.arange(len(both)), _ranks(patches)[both].argmax(axis=1)]] = False
            changed = replace(
                patches,
                classes=np.where(going, targets, patches.classes),
                pinned=patches.pinned & ~going,
                corrected=patches.corrected & ~going,
            )
            patches, contacts, merged = dissolve(
                changed, replace(contacts, cut=contacts.cut & ~going[contacts.pairs].any(axis=1))
            )
            numbers = merged[numbers]

    def _unwanted(self, patches: Regions, contacts: Contacts, targets: Array) -> Mask:
        classes, sizes, rows = patches.classes, patches.sizes, np.arange(len(patches))
        margins = np.maximum(patches.votes[rows, classes - 1] - patches.votes[rows, targets - 1], 0) / (sizes + 1e-9)
        doubtful = (sizes < self.doubtful_sizes[classes]) & (margins < _SURE_MARGIN)
        doubtful &= sizes * margins**3 < self.evidence[classes]
        small = sizes < self.min_sizes[classes]
        unwanted = (sizes < _SLIVER) | (~patches.pinned & (small | doubtful | _rims(patches, contacts)))
        return np.asarray(unwanted & (classes > 0) & (targets > 0))


def _rims(patches: Regions, contacts: Contacts) -> Mask:
    """What a correction leaves of a patch whose border has since moved a little: on average under a pixel wide."""
    perimeters = np.bincount(contacts.pairs.ravel(), contacts.lengths.repeat(2), len(patches))
    beside = np.bincount(contacts.pairs[patches.corrected[contacts.pairs[:, ::-1]]], minlength=len(patches)) > 0
    return np.asarray(beside & (2 * patches.sizes < perimeters))


def _typical_size(patches: Regions, label: int) -> float:
    """A quarter of the class's area lies in patches up to this size."""
    sizes = np.sort(patches.sizes[patches.classes == label])
    return float(sizes[np.searchsorted(sizes.cumsum(), sizes.sum() / 4)]) if len(sizes) else 0.0


def _likeliest_neighbours(patches: Regions, contacts: Contacts, last_resort: tuple[int, ...]) -> Array:
    """The adjoining class that each patch is likeliest to be, a longer border counting for more; 0 if there is none."""
    own, beside = contacts.pairs.ravel(), patches.classes[contacts.pairs[:, ::-1].ravel()]
    base = patches.votes.shape[1] + 1
    keys, rows = np.unique(own * base + beside, return_inverse=True)
    own, beside = np.divmod(keys, base)
    lengths = np.bincount(rows, contacts.lengths.repeat(2), len(keys))
    scores = (patches.votes[own, beside - 1] / (patches.sizes[own] + 1e-9) + 0.02) * np.sqrt(lengths) * (beside > 0)
    scores[np.isin(beside, last_resort)] *= 1e-6
    order, targets = np.argsort(scores, kind="stable"), np.zeros(len(patches), int)
    targets[own[order]] = beside[order]
    return targets


def _ranks(patches: Regions) -> Indexes:
    """By size. Ties are shuffled by place: in reading order, a chequerboard would take one round for each row."""
    shuffled = patches.bounds @ np.sqrt([2, 3, 5, 7]) * 1000 % 1
    return np.argsort(np.lexsort((shuffled, patches.sizes)))
