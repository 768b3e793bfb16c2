"""The sieve's rules for counted classes, by which each instance ends as one patch, and no other patch is counted."""

from dataclasses import dataclass

import numpy as np
import shapely

from ..core.arrays import Array, Indexes, Mask, Sizes
from .instances import InstanceStack, typical_sizes
from .regions import Contacts, Regions

_MIN_REMAINS = 0.2  # of an instance, or of a typical one if that is smaller
_MAX_ADDED_PAINT = 0.5  # of a typical instance: more paint than this is an instance of its own
_MAX_ADDED_GROUND = 0.25  # of the instance that it joins
_MIN_PAINTED = 4  # pixels
_UNSEEN = 1.0  # pixels: this much may join even an outline that the user kept


@dataclass(frozen=True)
class InstanceSieve:
    """`counted` and `typical_sizes` are indexed by class, `min_sizes` and `is_kept` by instance number."""

    counted: Mask
    typical_sizes: Sizes
    min_sizes: Sizes
    is_kept: Mask
    after_cuts: bool = False  # the pieces of an instance were cut apart by the user, so each is an instance

    @classmethod
    def of(cls, stack: InstanceStack, counted: tuple[int, ...], class_count: int) -> "InstanceSieve":
        typical = typical_sizes(stack, class_count)
        min_sizes = _MIN_REMAINS * np.minimum(shapely.area(stack.geometries), typical[stack.classes])
        is_counted = np.isin(np.arange(class_count + 1), counted)
        return cls(is_counted, typical, np.append(0, min_sizes), np.append(False, stack.is_kept))

    def revised(self, patches: Regions, contacts: Contacts, going: Mask, targets: Array) -> tuple[Mask, Array, Array]:
        """Which patches go, and the class and the instance that each joins.

        `going` and `targets` are the plain sieve's. A target is a counted class only if no other ground adjoins.
        """
        classes, sizes, strays = patches.classes, patches.sizes, self._strays(patches)
        counted, painted = self.counted[classes], patches.painted_sizes > 0
        unclaimed, beside = counted & (patches.instances == 0), self._nearest_instances(patches, contacts)
        may_join = (beside >= 0) & (~self.is_kept[patches.instances[beside]] | (sizes < _UNSEEN))

        added_paint = unclaimed & painted & ~patches.pinned & (sizes < _MAX_ADDED_PAINT * self.typical_sizes[classes])
        joins = (added_paint | (strays & self.after_cuts)) & may_join & (classes[beside] == classes)
        going = np.where(counted, strays | joins | (unclaimed & (going | ~painted | (sizes < _MIN_PAINTED))), going)
        enclosed = going & ~joins & (self.counted[targets] | (counted & (targets == 0)))
        joins |= enclosed & may_join & (sizes < _MAX_ADDED_GROUND * sizes[beside])
        going &= counted | joins | ~enclosed

        votes = np.where(self.counted[1:], -1, patches.votes)
        next_classes = np.where(self.counted[1:].all(), 0, votes.argmax(axis=1) + 1)
        targets = np.where(joins, classes[beside], np.where(enclosed, next_classes, targets))
        return going, targets, np.where(joins, patches.instances[beside], 0)

    def _strays(self, patches: Regions) -> Mask:
        """Pieces that were parted from their instance, and what little is left of one that was covered."""
        numbers, order = patches.instances, np.argsort(patches.sizes, kind="stable")
        largest = np.zeros(len(self.min_sizes), int)
        largest[numbers[order]] = order
        small, lesser = patches.sizes < self.min_sizes[numbers], largest[numbers] != np.arange(len(patches))
        return np.asarray((numbers > 0) & (small & lesser if self.after_cuts else small | lesser))

    def _nearest_instances(self, patches: Regions, contacts: Contacts) -> Indexes:
        """For each patch, the counted patch with the longest common border, if possible of its class; or -1."""
        patch, other = contacts.pairs.ravel(), contacts.pairs[:, ::-1].ravel()
        alike, free = patches.classes[patch] == patches.classes[other], ~self.is_kept[patches.instances[other]]
        order = np.lexsort((contacts.lengths.repeat(2), alike, free))
        order = order[self.counted[patches.classes[other[order]]]]
        nearest = np.full(len(patches), -1)
        nearest[patch[order]] = other[order]
        return nearest
