"""The superpixels that scikit-image and OpenCV provide: SLIC, SLICO and SEEDS."""

import math

import cv2
import numpy as np
from skimage.segmentation import slic as _skimage_slic

from ..core.arrays import Array, Mask, Pixels, SegmentImage
from .connectivity import connected
from .settings import SegmentationSettings

_ROUNDS = 10
_SLIC_COMPACTNESS = 0.2  # for bands in 0..1


def _padded(pixels: Pixels, side: int) -> Pixels:
    """OpenCV's superpixels crash on an image that holds too few of them."""
    rows, columns = pixels.shape[:2]
    return np.pad(pixels, ((0, max(side - rows, 0)), (0, max(side - columns, 0)), (0, 0)), mode="edge")


def _objects(segments: Array, valid: Mask, size: float) -> SegmentImage:
    return connected(segments[: valid.shape[0], : valid.shape[1]] + 1, valid, size * size / 4)


def slic(pixels: Pixels, valid: Mask, settings: SegmentationSettings) -> SegmentImage:
    count = max(round(valid.size / settings.size**2), 1)
    unit, compactness = pixels.astype(np.float32) / 255, _SLIC_COMPACTNESS * math.sqrt(pixels.shape[2] / 3)
    segments = _skimage_slic(unit, count, compactness, _ROUNDS, convert2lab=False, min_size_factor=0.25, start_label=0)
    return _objects(segments, valid, settings.size)


def slico(pixels: Pixels, valid: Mask, settings: SegmentationSettings) -> SegmentImage:
    size = round(settings.size)
    clustering = cv2.ximgproc.createSuperpixelSLIC(_padded(pixels, 4 * size), cv2.ximgproc.SLICO, size)
    clustering.iterate(_ROUNDS)
    return _objects(clustering.getLabels(), valid, size)


def seeds(pixels: Pixels, valid: Mask, settings: SegmentationSettings) -> SegmentImage:
    # Its colour histogram grows as bins to the power of bands, so it sees three at most.
    image = _padded(pixels[..., -3:], 8 * math.ceil(settings.size))
    rows, columns, bands = image.shape
    count = round(rows * columns / settings.size**2)
    levels = max(int(math.log2(settings.size / 2)), 1) + 1
    sampling = cv2.ximgproc.createSuperpixelSEEDS(columns, rows, bands, count, levels, 2, 5)
    sampling.iterate(image, _ROUNDS)
    return _objects(sampling.getLabels(), valid, settings.size)
