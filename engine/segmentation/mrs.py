"""Multiresolution segmentation (Baatz and Schäpe 2000): mutual-best-fit merging from single pixels."""

import numpy as np

from ..core.arrays import Mask, Pixels, SegmentImage
from .merging import Regions
from .settings import SegmentationSettings


def segment(pixels: Pixels, valid: Mask, settings: SegmentationSettings) -> SegmentImage:
    segments = np.cumsum(valid, dtype=np.int32).reshape(valid.shape) * valid
    criterion = settings.criterion(pixels.shape[2])
    _, merged = Regions.of(segments, pixels).merged(settings.scale, criterion, max_extent=settings.max_extent)
    return merged.take(segments)
