"""The interface that every method implements."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar, Self

import numpy as np

from ..core.arrays import FeatureTable, Mask, NamedArrays, ObjectIds, PixelPlaces, Pixels, Probabilities
from ..segmentation.segmented_image import SegmentedImage
from ..segmentation.settings import SegmentationSettings
from ..training.training_set import Examples, Learner
from .settings import MethodSettings, RunSettings


class Method(Learner[Examples]):
    """A way to compute the class probabilities of objects. Subclass `Tabular` or `PatchNetwork`, not this."""

    summary: ClassVar[str]  # for the report's paragraph: "Objects were classified by ..."
    citation: ClassVar[str] = ""  # of the paper that it follows
    uses_device: ClassVar[bool] = True
    uses_layers: ClassVar[bool] = False  # height and further layers, as columns after its `features`
    chooses_encoder: ClassVar[bool] = False  # whether it follows the option ENCODER

    def __init__(self, settings: MethodSettings, roles: list[str], classes: int, run: RunSettings) -> None:
        self.settings, self.roles, self.classes, self.run = settings, roles, classes, run

    @classmethod
    def adapt(cls, settings: MethodSettings, windows: Iterable[tuple[Pixels, Mask]]) -> MethodSettings:
        """The settings of a new model. `windows` are a sample of the image, for what is measured on it."""
        return settings

    @property
    def encoders(self) -> tuple[str, ...]:
        """The names of the frozen encoders that it needs for mapping."""
        return self.settings.encoders if self.chooses_encoder else ()

    def segmentation(self) -> SegmentationSettings:
        """The method's default segmentation settings."""
        return SegmentationSettings()

    def details(self) -> list[str]:
        """Sentences for the report's paragraph, on what depends on the settings or on the training."""
        return []

    def usual_inverse_temperature(self, samples: int) -> float | None:
        """The inverse temperature that usually calibrates this method after this many samples. None if unknown."""
        return None

    def features(self, image: SegmentedImage) -> FeatureTable:
        """The features of all objects, with row 0 for void. The pipeline caches them."""
        return np.empty((image.objects.count + 1, 0), np.float32)

    def encode(self, colour: Pixels, image: SegmentedImage) -> FeatureTable:
        """The light encoder's features of the image's objects in any three bands."""
        return np.empty((image.objects.count + 1, 0), np.float32)

    @abstractmethod
    def examples(self, image: SegmentedImage, features: FeatureTable, objects: ObjectIds) -> Examples:
        """What `fit` and `predict` need to see of each of these objects."""

    def examples_at(
        self, image: SegmentedImage, features: FeatureTable, objects: ObjectIds, clicks: PixelPlaces
    ) -> Examples:
        """Like `examples`, for methods that use a sample's exact position. `clicks` belong to the first objects."""
        return self.examples(image, features, objects)

    def classify(self, image: SegmentedImage, features: FeatureTable, objects: ObjectIds) -> Probabilities:
        """The objects' class probabilities. Override it if all examples of an image would not fit in memory."""
        return self.predict(self.examples(image, features, objects))

    @abstractmethod
    def arrays(self) -> NamedArrays:
        """All that was learnt, for the model file."""

    @abstractmethod
    def restore(self, stored: NamedArrays) -> None:
        """Load the arrays of a model file, which is not trusted. Raises ValueError if they do not fit."""

    @abstractmethod
    def warm_start(self, earlier: Self) -> None:
        """Start from a trained method of the same settings, whose classes are the first of ours."""
