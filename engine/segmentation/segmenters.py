"""The table of segmenters, and how the user's wishes become their settings."""

import importlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.errors import OptionError
from ...common.limits import MAX_OBJECT_SIZE
from .. import reporting
from ..arrays import Labels, Mask, Pixels
from ..imagery import bands
from ..imagery.image import Image
from ..imagery.stretch import Stretch, sample_windows
from .settings import Segmenting

# Module and function, imported on first use because scikit-image is slow to load.
_SEGMENTERS = {
    "hbc": ("hbc", "segment"),
    "mrs": ("mrs", "segment"),
    "slic": ("superpixels", "slic"),
    "slico": ("superpixels", "slico"),
    "seeds": ("superpixels", "seeds"),
    "islic": ("islic", "segment"),
    "etps": ("etps", "segment"),
}
_MERGING = ("hbc", "mrs")
_COUNT_EXPONENT = 1.7  # the number of objects falls about as this power of the scale
MAX_SCALE = 2000.0


def default_settings(segmenter: str) -> Segmenting:
    return Segmenting("mrs", scale=40.0, shape=0.1) if segmenter == "mrs" else Segmenting(segmenter)


def segment(pixels: Pixels, valid: Mask, roles: Sequence[str], settings: Segmenting) -> Labels:
    """Cut stretched pixels into four-connected objects, numbered from 1 without gaps."""
    if not valid.any():
        return np.zeros(valid.shape, np.int32)
    module, function = _SEGMENTERS[settings.segmenter]
    seen = (settings.segmenter == "etps" and bands.false_colour_bands(roles)) or bands.key_bands(roles)
    with reporting.timed("segmenting"):
        cut = getattr(importlib.import_module(f".{module}", __package__), function)
        return np.asarray(cut(select_bands(pixels, seen), valid, settings), np.int32)


def select_bands(pixels: Pixels, chosen: Sequence[int]) -> Pixels:
    return pixels if list(chosen) == list(range(pixels.shape[2])) else np.ascontiguousarray(pixels[..., chosen])


def choose_settings(options: Any, own: Segmenting, images: Sequence[Image], stretch: Stretch) -> Segmenting:
    """Start from a method's `own` settings and apply the options that the user set."""
    given = {name: value for name, value in vars(options).items() if value not in (None, "auto")}
    settings = own if given.get("segmenter", own.segmenter) == own.segmenter else default_settings(options.segmenter)
    settings = replace(settings, **{name: given[name] for name in ("scale", "shape", "compactness") if name in given})
    if "band_weights" in given:
        settings = replace(settings, band_weights=_parse_weights(options.band_weights, images[0]))
    size = given.get("object_size")
    if settings.segmenter not in _MERGING:
        return replace(settings, size=size, scale=2 * size) if size else settings
    if size and "scale" in given:
        raise OptionError("Both an object width and a scale are set. Clear one of them.")
    if not size and "scale" not in given:
        return settings
    windows = [stretch.read(image, box) for image, box in sample_windows(images, 8, max(384, 8 * int(size or 0)))]
    if not size:
        widest = replace(settings, size=MAX_OBJECT_SIZE)
        return replace(settings, size=min(_typical_size(windows, images[0].roles, widest), MAX_OBJECT_SIZE))
    settings = replace(settings, size=size, scale=2 * size)
    for _ in range(3):
        correction = (size / _typical_size(windows, images[0].roles, settings)) ** (2 / _COUNT_EXPONENT)
        settings = replace(settings, scale=min(max(round(settings.scale * correction, 2), 1.0), MAX_SCALE))
    return settings


def _typical_size(windows: list[tuple[Pixels, Mask]], roles: Sequence[str], settings: Segmenting) -> float:
    count = sum(int(segment(pixels, valid, roles, settings).max()) for pixels, valid in windows)
    return math.sqrt(sum(int(valid.sum()) for _, valid in windows) / count)


def _parse_weights(text: str, image: Image) -> tuple[float, ...]:
    try:
        weights = [float(word) for word in text.replace(";", ",").split(",")]
    except ValueError:
        weights = []
    usable = len(weights) == len(image.roles) and all(0 <= weight < 1e6 for weight in weights)
    chosen = tuple(weights[band] for band in bands.key_bands(image.roles)) if usable else ()
    if sum(chosen) < 1e-6:
        raise OptionError(
            f"The band weights '{text}' do not fit {image.name}. "
            f"Give {len(image.roles)} numbers, none negative and not all 0."
        )
    return chosen
