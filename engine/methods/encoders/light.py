"""The light encoder: the first six stages of EfficientNet-Lite0."""

from ...core.arrays import FeatureTable, Pixels
from ...segmentation.segmented_image import SegmentedImage
from ..settings import MethodSettings
from .base import Encoder


class LightEncoder(Encoder):
    """It takes under a second per million pixels, and its finest map has a cell for every second pixel."""

    name = "light"
    width = 464  # the channels of its six stages

    def obstacle(self) -> None:
        """Its weights are part of the environment."""

    def features(self, image: SegmentedImage, settings: MethodSettings, device: str) -> FeatureTable:
        return self.features_in(image.colour, image, settings, device)

    def features_in(
        self, colour: Pixels, image: SegmentedImage, settings: MethodSettings, device: str, zoom: int = 1
    ) -> FeatureTable:
        """The features of the image's objects in any three bands, which are first enlarged by `zoom`."""
        from ...core import devices  # cached features need no torch
        from ...features.encoder import encoder_features, zoomed_features
        from ..shipped_encoder import frozen_encoder

        focus, count = (colour[image.focus], image.segments[image.focus]), image.objects.count

        def encoded(block: int | None) -> FeatureTable:
            network = frozen_encoder(device, single_pass=settings.single_pass, short=settings.short_encoder)
            if zoom > 1:
                return zoomed_features(colour, image.segments, network, zoom, block)
            if block:
                return zoomed_features(*focus, network, 1, block, count)
            return encoder_features(*focus, network, count)

        return devices.in_blocks(device, encoded)
