"""The DINOv2 encoder: the patch tokens of its small vision transformer."""

import importlib.util

from ....common import weights
from ....common.cache import digest
from ....common.errors import SETUP_ADVICE, WeightsError
from ...core import bands, feedback
from ...core.arrays import FeatureTable
from ...core.grid import Box
from ...features.tokens import TokenGrid
from ...io.token_cache import TokenCache
from ...segmentation.segmented_image import SegmentedImage
from ..settings import MethodSettings
from .base import Encoder

# Stored models rely on these three. Windows of 336 pixels map as well as larger ones, and attention costs less.
_PATCH_PIXELS, _WINDOW_TOKENS, _OVERLAP_TOKENS = 14, 24, 2


class Dinov2Encoder(Encoder):
    """It tells kinds of ground apart better than the light encoder, but it is slower, and a token is 14 pixels wide."""

    name = "dinov2"
    width = 384
    token_width = _PATCH_PIXELS
    citation = "Oquab et al. 2024"

    def obstacle(self) -> str | None:
        if importlib.util.find_spec("transformers") is None:
            return f"{self.title} needs the library 'transformers', which is not installed. {SETUP_ADVICE}"
        try:
            weights.folder(self.name)
        except WeightsError as error:
            return str(error)
        return None

    def features(self, image: SegmentedImage, settings: MethodSettings, device: str) -> FeatureTable:
        from . import dinov2_network  # these import torch
        from .arithmetic import arithmetic

        place, colour = image.place, bands.colour_bands(image.roles)
        grid = TokenGrid(place.whole_shape, _PATCH_PIXELS, _WINDOW_TOKENS, _OVERLAP_TOKENS)
        segments = image.segments[image.focus]
        top, left = (place.box[axis] + (image.focus[axis].start if image.focus else 0) for axis in (0, 1))
        focus = Box(top, left, top + segments.shape[0], left + segments.shape[1])
        with feedback.timed(self.name):
            windows = grid.windows(segments, focus)
            pixels = [grid.padded(bands.select_bands(place.read(grid.in_pixels(box)), colour)) for box in windows]
            cache = TokenCache(digest(self.name, self.sha256, arithmetic(device)))
            found = cache.tokens(pixels, lambda window: dinov2_network.tokens(window, device))
        with feedback.timed("pooling"):
            tokens = ((box, values.reshape(*box.shape, self.width)) for box, values in zip(windows, found, strict=True))
            return grid.object_means(tokens, self.width, segments, focus, image.objects.count)
