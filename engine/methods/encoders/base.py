"""The interface that every encoder implements."""

from abc import ABC, abstractmethod
from typing import ClassVar

from ....common import weights
from ...core.arrays import FeatureTable
from ...segmentation.segmented_image import SegmentedImage
from ..settings import MethodSettings


class Encoder(ABC):
    """A pretrained network with fixed weights, which describes each object of an image by `width` numbers."""

    name: ClassVar[str]  # the value of the option ENCODER, and the name of its weights in `common.weights`
    width: ClassVar[int]
    citation: ClassVar[str] = ""
    token_width: ClassVar[int] = 1  # in pixels; it does not see things that are smaller

    @property
    def title(self) -> str:
        return weights.MODELS[self.name].title

    @property
    def sha256(self) -> str:
        """The hash of its weights, which a model stores."""
        return weights.MODELS[self.name].sha256

    @abstractmethod
    def obstacle(self) -> str | None:
        """Why it cannot run on this computer, with the remedy, in full sentences. None if it can run."""

    @abstractmethod
    def features(self, image: SegmentedImage, settings: MethodSettings, device: str) -> FeatureTable:
        """One row for each object, with row 0 for void, from the image's three colour bands."""
