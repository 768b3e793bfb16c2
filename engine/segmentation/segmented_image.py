"""Pixels with their objects: all that a method sees of an image."""

from dataclasses import dataclass, field

from ..core import bands
from ..core.arrays import Mask, Pixels, SegmentImage
from ..core.lazy import lazy
from ..core.stretch import Stretch
from .objects import Objects
from .settings import SegmentationSettings


@dataclass(frozen=True)
class SegmentedImage:
    """An image with its objects.

    `stretch` made the pixels. `settings` made the segments, unless the user has `given` them as polygons.

    Only objects that reach into `focus`, a pair of slices, need their features.
    """

    pixels: Pixels
    valid: Mask
    segments: SegmentImage
    roles: list[str]
    stretch: Stretch
    settings: SegmentationSettings = field(default_factory=SegmentationSettings)
    given: bool = False
    focus: tuple[slice, ...] = ()

    @lazy
    def key_pixels(self) -> Pixels:
        return bands.select_bands(self.pixels, bands.key_bands(self.roles))

    @lazy
    def objects(self) -> Objects:
        return Objects(self.segments, self.key_pixels, self.settings)
