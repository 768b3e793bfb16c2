"""The settings of a segmentation, which a model also stores."""

import math
from dataclasses import dataclass

import numpy as np

from .merging import Criterion

ALIGNMENT = 32  # the encoder's coarsest stride; results repeat on windows that start on its multiples
_MIN_HALO, _MAX_HALO = 64, 416


@dataclass(frozen=True)
class SegmentationSettings:
    """A segmenter and its parameters.

    `size` is the typical object width in pixels. The merging segmenters use `scale`, and the others use `size`.
    """

    segmenter: str = "hbc"
    size: float = 11.0
    scale: float = 18.0
    shape: float = 0.7
    compactness: float = 0.5
    band_weights: tuple[float, ...] = ()  # of the key bands

    @property
    def merges(self) -> bool:
        return self.segmenter in ("hbc", "mrs")

    @property
    def halo(self) -> int:
        """How far around an area a segmenter must see, for the objects that reach into it."""
        return min(max(_MIN_HALO, math.ceil(2 * self.size / ALIGNMENT) * ALIGNMENT), _MAX_HALO)

    @property
    def max_extent(self) -> int:
        """The widest object that is sure to lie whole in one of two neighbouring tiles."""
        return 2 * self.halo - 4

    def criterion(self, bands: int) -> Criterion:
        # Weights sum to three, so that a scale means the same for any number of bands.
        weights = np.array(self.band_weights or [1.0] * bands, np.float32)
        return Criterion(3 * weights / weights.sum(), self.shape, self.compactness)
