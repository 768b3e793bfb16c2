"""An image of whole numbers that is too large to hold, kept in the cache in parts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, SegmentImage
from ..core.grid import Box
from .cache import RunLengths, TileCache


@dataclass(frozen=True)
class BlockImage:
    """Each of the `boxes` numbers its own regions. Where boxes overlap, at most one has a value other than 0."""

    cache: TileCache
    name: str
    boxes: Sequence[Box]

    def save(self, index: int, numbered: SegmentImage) -> None:
        self.cache.save(f"{self.name}-{index}", RunLengths.of(numbered))

    def read(self, window: Box, values: Callable[[int], Array]) -> SegmentImage:
        """The window, with region i of box b as `values(b)[i]`; 0 beyond the boxes."""
        image = np.zeros(window.shape, np.int32)
        for index, box in enumerate(self.boxes):
            if not (common := box.clipped(window)).empty:
                packed = self.cache.require(f"{self.name}-{index}", RunLengths)
                part = replace(packed, values=values(index).astype(np.int32)[packed.values]).image()
                image[common.within(window)] += part[common.within(box)]
        return image
