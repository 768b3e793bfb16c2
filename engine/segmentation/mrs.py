"""Multiresolution segmentation (Baatz and Schäpe 2000): mutual-best-fit merging from single pixels."""

import numpy as np

from ..arrays import Labels, Mask, Pixels
from .merging import Regions
from .settings import Segmenting


def segment(pixels: Pixels, valid: Mask, settings: Segmenting) -> Labels:
    labels = np.cumsum(valid, dtype=np.int32).reshape(valid.shape) * valid
    criterion = settings.criterion(pixels.shape[2])
    _, merged = Regions.of(labels, pixels).merged(settings.scale, criterion, max_extent=settings.max_extent)
    return merged.take(labels)
