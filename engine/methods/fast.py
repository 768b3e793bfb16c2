"""`fast`: frozen encoder features and object context, classified by logistic regression and extra trees."""

import numpy as np

from ..classifiers.blend import Blend
from ..core import bands, feedback
from ..core.arrays import FeatureTable, NamedArrays, Pixels, converted
from ..features.context import context_features, context_width
from ..segmentation.segmented_image import SegmentedImage
from .tabular import LabelledRows, Tabular

_FOLD_TREES = 60
_ENCODER_WIDTH = 464  # the channels of its six stages


class Fast(Tabular):
    """The default method. It trains no network, so it fits in seconds."""

    summary = (
        "logistic regression and extremely randomised trees on features of an ImageNet-pretrained "
        "EfficientNet-Lite0 and on spectral and shape statistics of each object, its neighbours and its parents"
    )
    zooms: tuple[int, ...] = ()  # further passes of the encoder, on the image enlarged
    trees = 200
    encoder_width = _ENCODER_WIDTH

    @property
    def width(self) -> int:
        return context_width(self.roles) + _ENCODER_WIDTH * (1 + len(self.zooms))

    def details(self) -> list[str]:
        cuts = ["in one orientation only"] if self.settings.single_pass else []
        if self.settings.short_encoder:
            cuts.append("without the repeated blocks of its last two stages")
        return [f"For speed, the encoder ran {' and '.join(cuts)}."] if cuts else []

    def usual_inverse_temperature(self, samples: int) -> float:
        # Fitted to the benchmark scenes, over this range of clicks per class.
        return float(3.3 * np.clip(samples / self.classes, 3, 150) ** -0.2)

    def features(self, image: SegmentedImage) -> FeatureTable:
        columns = self._encoded(bands.select_bands(image.pixels, bands.colour_bands(self.roles)), image, self.zooms)
        with feedback.timed("statistics"):
            # Half precision halves the cache.
            return np.hstack([converted(table, np.float16) for table in (context_features(image), *columns)])

    def encode(self, colour: Pixels, image: SegmentedImage) -> FeatureTable:
        return self._encoded(colour, image, ())[0]

    def _encoded(self, colour: Pixels, image: SegmentedImage, zooms: tuple[int, ...]) -> list[FeatureTable]:
        from ..core import devices  # cached features need no torch
        from ..features.encoder import encoder_features, zoomed_features
        from .shipped_encoder import frozen_encoder

        focus, count = (colour[image.focus], image.segments[image.focus]), image.objects.count

        def encoded(block: int | None) -> list[FeatureTable]:
            chosen = self.settings
            encoder = frozen_encoder(self.run.device, single_pass=chosen.single_pass, short=chosen.short_encoder)
            plain = (
                zoomed_features(*focus, encoder, 1, block, count) if block else encoder_features(*focus, encoder, count)
            )
            return [plain, *(zoomed_features(colour, image.segments, encoder, zoom, block) for zoom in zooms)]

        return devices.in_blocks(self.run.device, encoded)

    def fit_classifier(self, rows: LabelledRows, is_fold: bool) -> Blend:
        trees = _FOLD_TREES if is_fold else self.trees
        return Blend.fit(rows.features, rows.labels, self.classes, trees, self.run.seed)

    def restore_classifier(self, stored: NamedArrays, rows: LabelledRows) -> Blend:
        return Blend.restored(stored, rows.features.shape[1], self.classes)
