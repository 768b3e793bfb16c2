"""The pixel sizes at which an image can be worked on. Sizes are in metres."""

from __future__ import annotations

from .limits import MAX_RESAMPLING

# From this pixel size on, coarser pixels lost accuracy on every scene, so no other size is tried.
NO_CHOICE_FROM = 0.28
MAX_LABELLED_PIXELS = 30_000_000
FINEST_USUAL = 0.075  # a car is then more than twenty pixels wide
_COARSEST = 0.75  # houses, roads and trees need pixels at least this fine


def factors(pixel_size: float) -> list[int]:
    """The multiples of an image's pixel that are worth trying. Powers of two, which are what overviews hold."""
    every = [2**power for power in range(MAX_RESAMPLING.bit_length())]
    return [factor for factor in every if factor <= 4 or factor * pixel_size <= _COARSEST]


def first_factor(pixel_size: float, pixels: int = 0) -> int:
    """The resampling factor to use before there are clicks.

    If possible, it is large enough for an image with this number of `pixels` to be labelled whole.
    """
    usable = [factor for factor in factors(pixel_size) if factor == 1 or factor * pixel_size <= _COARSEST]
    coarse = [factor for factor in usable if factor * pixel_size >= FINEST_USUAL] or usable[-1:]
    return next((factor for factor in coarse if pixels / factor**2 <= MAX_LABELLED_PIXELS), coarse[0])


def in_words(size: float) -> str:
    return f"{100 * size:.2g} cm" if size < 0.995 else f"{size:.3g} m"
