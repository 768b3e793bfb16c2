"""Pixels with their objects: all that a method sees of an image."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..core import bands
from ..core.arrays import Mask, Pixels, SegmentImage
from ..core.grid import Box
from ..core.lazy import lazy
from ..core.stretch import Stretch
from .objects import Objects
from .settings import SegmentationSettings


@dataclass(frozen=True)
class Place:
    """Where a tile lies in the whole image. `read` gives the stretched pixels of any box of the whole image."""

    box: Box
    whole_shape: tuple[int, int]
    read: Callable[[Box], Pixels]


@dataclass(frozen=True)
class SegmentedImage:
    """An image with its objects.

    `stretch` made the pixels. `settings` made the segments, unless the user has `given` them as polygons.

    Only objects that reach into `focus`, a pair of slices, need their features. `tile_place` is given if this is
    only a part of a larger image.
    """

    pixels: Pixels
    valid: Mask
    segments: SegmentImage
    roles: list[str]
    stretch: Stretch
    settings: SegmentationSettings = field(default_factory=SegmentationSettings)
    given: bool = False
    focus: tuple[slice, ...] = ()
    tile_place: Place | None = None

    @property
    def place(self) -> Place:
        box = Box(0, 0, *self.segments.shape)
        return self.tile_place or Place(box, box.shape, lambda part: self.pixels[part.within(box)])

    @property
    def colour(self) -> Pixels:
        """The three bands that look most like a photograph."""
        return bands.select_bands(self.pixels, bands.colour_bands(self.roles))

    @lazy
    def key_pixels(self) -> Pixels:
        return bands.select_bands(self.pixels, bands.key_bands(self.roles))

    @lazy
    def objects(self) -> Objects:
        return Objects(self.segments, self.key_pixels, self.settings)
