"""`fast`: frozen encoder features and object context, classified by logistic regression and extra trees."""

import numpy as np

from ..classifiers.blend import Blend
from ..classifiers.ensemble import Ensemble
from ..classifiers.layered import Layered
from ..classifiers.usefulness import is_clearly_worse, stand_alone
from ..core import feedback
from ..core.arrays import FeatureTable, NamedArrays, Pixels, converted
from ..features.context import colour_columns, context_features, context_width, object_sizes
from ..segmentation.segmented_image import SegmentedImage
from .encoders import ENCODERS, LIGHT
from .encoders.base import Encoder
from .tabular import LabelledRows, Tabular

_FOLD_TREES = 60


class Fast(Tabular):
    """The default method. It trains no network, so it fits in seconds."""

    summary = (
        "logistic regression and extremely randomised trees on features of an ImageNet-pretrained "
        "EfficientNet-Lite0 and on spectral and shape statistics of each object, its neighbours and its parents"
    )
    chooses_encoder = True
    zooms: tuple[int, ...] = ()  # further passes of the light encoder, on the image enlarged
    trees = 200
    ensemble_trees = 400  # with a second encoder, in two forests together
    encoder_width = LIGHT.width

    @property
    def second_encoder(self) -> Encoder | None:
        """The encoder that runs beside the light one."""
        return ENCODERS[self.encoders[1]] if len(self.encoders) > 1 else None

    @property
    def second_columns(self) -> slice:
        """The second encoder's columns. They follow the statistics and the light encoder's columns."""
        start = context_width(self.roles) + LIGHT.width * (1 + len(self.zooms))
        return slice(start, start + (self.second_encoder.width if self.second_encoder else 0))

    @property
    def width(self) -> int:
        return int(self.second_columns.stop)

    @property
    def uses_second_encoder(self) -> bool:
        """Whether the fitted classifier does. It leaves that encoder out if the samples speak against it."""
        classifier = self._classifier
        return isinstance(classifier.whole if isinstance(classifier, Layered) else classifier, Ensemble)

    def details(self) -> list[str]:
        cuts = ["in one orientation only"] if self.settings.single_pass else []
        if self.settings.short_encoder:
            cuts.append("without the repeated blocks of its last two stages")
        sentences = [f"For speed, {LIGHT.title} ran {' and '.join(cuts)}."] if cuts else []
        if second := self.second_encoder:
            features = f"The features of {second.title} ({second.citation})"
            sentences.append(
                f"{features}, averaged over each object, were used as well."
                if self.uses_second_encoder
                else f"{features} were left out, because the sampled things are too small for them, or because they "
                "told the samples' classes apart clearly worse."
            )
        return sentences

    def usual_inverse_temperature(self, samples: int) -> float:
        # Fitted to the benchmark scenes, over this range of clicks per class.
        per_class = np.clip(samples / self.classes, 3, 150)
        if not self.uses_second_encoder:
            return float(3.3 * per_class**-0.2)
        # Uneven clicks, such as suggested ones, lie on hard objects, and make the classifier too doubtful.
        counts = np.unique(self._rows.labels, return_counts=True)[1]
        return float(2.25 * per_class**-0.13 * np.interp(counts.std() / counts.mean(), (0.1, 0.45), (1, 1.3)))

    def features(self, image: SegmentedImage) -> FeatureTable:
        light = (LIGHT.features_in(image.colour, image, self.settings, self.run.device, z) for z in (1, *self.zooms))
        columns = [converted(table, np.float16) for table in light]  # half precision halves the cache
        if self.second_encoder:
            columns.append(converted(self.second_encoder.features(image, self.settings, self.run.device), np.float16))
        with feedback.timed("statistics"):
            return np.hstack([converted(context_features(image), np.float16), *columns])

    def encode(self, colour: Pixels, image: SegmentedImage) -> FeatureTable:
        return LIGHT.features_in(colour, image, self.settings, self.run.device)

    def fit_classifier(self, rows: LabelledRows, is_fold: bool) -> Blend | Ensemble:
        features, second = rows.features, self.second_columns
        arguments = rows.labels, self.classes, _FOLD_TREES if is_fold else self.trees, self.run.seed
        if not self.second_encoder:
            return Blend.fit(features, *arguments)
        columns = np.arange(features.shape[1])
        if self._speak_against(self.second_encoder, rows):
            others = np.delete(columns, second)
            return Blend.fit(features.take(others, 1), *arguments).widened(others, len(columns))
        # The columns of height and further layers come after the encoders'.
        statistics = np.delete(columns, np.s_[context_width(self.roles) : self.width])
        trees = _FOLD_TREES if is_fold else self.ensemble_trees
        return Ensemble.fit(
            features, rows.labels, self.classes, trees, self.run.seed, statistics=statistics, second=second
        )

    def _speak_against(self, encoder: Encoder, rows: LabelledRows) -> bool:
        """Whether the samples lie on things smaller than the second `encoder` sees, or it does clearly worse."""
        features, second = rows.features, self.second_columns
        inside, around = colour_columns(self.roles)
        are_small = np.median(object_sizes(features, self.roles)) < encoder.token_width**2
        if are_small and stand_alone(features[:, inside], features[:, around], rows.labels):
            return True
        return is_clearly_worse(features[:, second], features[:, : second.start], rows.labels)

    def restore_classifier(self, stored: NamedArrays, rows: LabelledRows) -> Blend | Ensemble:
        kind = Ensemble if self.second_encoder and Ensemble.is_stored(stored) else Blend
        return kind.restored(stored, rows.features.shape[1], self.classes)
