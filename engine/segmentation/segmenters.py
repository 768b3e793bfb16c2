"""The table of segmenters. A new one is a file here, a row below, and its name in `shared_options.SEGMENTERS`."""

import importlib
from collections.abc import Sequence

import numpy as np

from ..core import bands, feedback
from ..core.arrays import Mask, Pixels, SegmentImage
from .settings import SegmentationSettings

# Module and function, imported on first use because scikit-image is slow to load.
SEGMENTERS = {name: (name, "segment") for name in ("hbc", "mrs", "islic", "etps")}
SEGMENTERS |= {name: ("superpixels", name) for name in ("slic", "slico", "seeds")}


def default_settings(segmenter: str) -> SegmentationSettings:
    return SegmentationSettings("mrs", scale=40.0, shape=0.1) if segmenter == "mrs" else SegmentationSettings(segmenter)


def segment(pixels: Pixels, valid: Mask, settings: SegmentationSettings, roles: Sequence[str] = ()) -> SegmentImage:
    """Cut stretched pixels into four-connected objects, numbered from 1 without gaps. `roles` pick the bands."""
    if not valid.any():
        return np.zeros(valid.shape, np.int32)
    module, function = SEGMENTERS[settings.segmenter]
    roles = roles or [bands.OTHER] * pixels.shape[2]
    seen = (settings.segmenter == "etps" and bands.false_colour_bands(roles)) or bands.key_bands(roles)
    with feedback.timed("segmenting"):
        cut = getattr(importlib.import_module(f".{module}", __package__), function)
        return np.asarray(cut(bands.select_bands(pixels, seen), valid, settings), np.int32)
