"""The one linear stretch to 0..255 that all tiles of all images share."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...common.errors import ImageError
from ..arrays import Array, Mask, Pixels
from .grid import Box
from .image import Image

_PERCENTILES = (0.5, 99.5)
_WINDOW, _WINDOWS = 256, 48
_STRIP_VALUES = 16 << 20
_VOID_GREY = 110


@dataclass(frozen=True)
class Stretch:
    """Per band, the values that become 0 and 255."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    @classmethod
    def measure(cls, images: Sequence[Image]) -> "Stretch":
        """From the 0.5 and 99.5 percentiles of windows spread over the images."""
        samples = []
        for image, box in sample_windows(images):
            values, valid = image.read(box)
            kept = values[:, valid]
            samples.append(kept[:, :: 1 + kept.size // 40_000].astype(np.float64))
        values = np.concatenate(samples, axis=1)
        limits = [
            np.percentile(band[~np.isnan(band)], _PERCENTILES) if np.isfinite(band).any() else (0, 1) for band in values
        ]
        for index, (low, high) in enumerate(limits):
            if high <= low:  # a band that is constant, or nearly
                low, high = np.nanmin(values[index]), np.nanmax(values[index])
                limits[index] = (low, high if high > low else low + max(abs(low), 1))
        return cls(tuple(float(low) for low, _ in limits), tuple(float(high) for _, high in limits))

    def read(self, image: Image, box: Box) -> tuple[Pixels, Mask]:
        """A box of the image, stretched. Void pixels are grey, which makes a weaker false edge than black."""
        pixels, valid = np.empty((*box.shape, len(self.low)), np.uint8), np.empty(box.shape, bool)
        strip_rows = max(_STRIP_VALUES // (box.shape[1] * len(self.low)), 1)
        for top in range(box.top, box.bottom, strip_rows):
            strip = Box(top, box.left, min(top + strip_rows, box.bottom), box.right)
            rows = strip.within(box)[0]
            values, valid[rows] = image.read(strip)
            for band, plane in enumerate(values):
                small = plane.dtype in (np.uint8, np.uint16)
                pixels[rows, :, band] = (
                    self._stretched(np.arange(256**plane.itemsize), band).take(plane)
                    if small
                    else self._stretched(plane, band)
                )
        pixels[~valid] = _VOID_GREY
        return pixels, valid

    def _stretched(self, values: Array, band: int) -> Array:
        scaled = (values.astype(np.float64) - self.low[band]) * (255 / (self.high[band] - self.low[band]))
        return np.nan_to_num(np.clip(scaled + 0.5, 0, 255)).astype(np.uint8)

    def restore(self, stretched: Array) -> Array:
        """Stretched values, bands last, in the image's own units."""
        return np.asarray(self.low + stretched * (np.subtract(self.high, self.low) / 255))

    def mismatch(self, other: "Stretch") -> float:
        """How far apart two stretches' ends are in the worst band, as a share of the narrower range."""
        own, theirs = np.array([self.low, self.high]), np.array([other.low, other.high])
        return float((np.abs(own - theirs).mean(axis=0) / np.minimum(own[1] - own[0], theirs[1] - theirs[0])).max())


def sample_windows(
    images: Sequence[Image], count: int = _WINDOWS, size: int = _WINDOW, area: Box | None = None
) -> Iterator[tuple[Image, Box]]:
    """Up to `count` windows with valid pixels, spread evenly over the images' files or their part in `area`."""
    pieces = [
        (image, part)
        for image in images
        for _, place in image.pieces
        if not (part := place.clipped(area or place)).empty
    ]
    widths = [math.ceil(place.shape[1] / size) for _, place in pieces]
    ends = np.cumsum(
        [width * math.ceil(place.shape[0] / size) for width, (_, place) in zip(widths, pieces, strict=True)]
    )
    total, found = int(ends[-1]), 0
    # Steps of the golden ratio spread any number of windows evenly, and in the end visit every one.
    step = next(n for n in range(max(round(total * 0.618), 1), 2 * total + 2) if math.gcd(n, total) == 1)
    for visit in range(total):
        index = (total // 2 + visit * step) % total
        piece = int(np.searchsorted(ends, index, side="right"))
        image, place = pieces[piece]
        row, column = divmod(index - int(ends[piece - 1] if piece else 0), widths[piece])
        top, left = place.top + row * size, place.left + column * size
        box = Box(top, left, top + size, left + size).clipped(place)
        if image.read(box)[1].any():
            found += 1
            yield image, box
            if found == count:
                return
    if not found:
        raise ImageError(
            f"Every pixel of {images[0].name} is nodata or transparent. Check its nodata value and its mask."
        )
