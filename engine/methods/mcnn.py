"""`mcnn` (Chen and Ming 2019): three windows around each superpixel, sized by the semivariogram."""

from collections.abc import Iterable
from dataclasses import replace

from torch import nn

from ...models.mcnn import McnnNetwork
from ..core import feedback
from ..core.arrays import Mask, ObjectIds, Pixels
from ..patches.centres import centred
from ..patches.cutting import Placement
from ..segmentation import semivariogram
from ..segmentation.segmented_image import SegmentedImage
from ..segmentation.settings import SegmentationSettings
from ..training.loop import Schedule
from .citations import CHEN_2019
from .patch_network import PatchNetwork, windows_in_words
from .settings import MethodSettings

_WINDOW_RANGE = (11, 49)
_QUICK_SIDE = 16


class Mcnn(PatchNetwork):
    """The MCNN method: it classifies SLICO superpixels from three windows."""

    summary = "MCNN, a convolutional network on three windows around each superpixel (after Chen and Ming 2019)"
    citation = CHEN_2019

    @classmethod
    def adapt(cls, settings: MethodSettings, windows: Iterable[tuple[Pixels, Mask]]) -> MethodSettings:
        estimate = semivariogram.estimate(windows)
        window = min(max(estimate.window, _WINDOW_RANGE[0]), _WINDOW_RANGE[1])
        feedback.log(estimate.explain() + ("" if window == estimate.window else f" MCNN takes {window}, its limit."))
        return replace(super().adapt(settings, ()), window=window)

    @property
    def windows(self) -> list[int]:
        """In the proportions of the paper's 15, 25 and 45."""
        return [round(self.settings.window * share) | 1 for share in (0.6, 1, 1.8)]

    @property
    def input_sides(self) -> list[int]:
        return [_QUICK_SIDE] * 3 if self.settings.quick else self.windows

    def details(self) -> list[str]:
        return [windows_in_words(self.windows, self.input_sides), *super().details()]

    def segmentation(self) -> SegmentationSettings:
        return SegmentationSettings("slico", size=8.0 if self.settings.quick else 5.0)

    def build(self) -> nn.Module:
        return McnnNetwork(len(self.bands), self.input_sides, self.classes)

    def schedule(self) -> Schedule:
        return Schedule(1000, 48, 2e-3) if self.settings.quick else Schedule(10_000, 64, 1e-3)

    def place(self, image: SegmentedImage, objects: ObjectIds) -> Placement:
        return centred(image.objects, objects, self.windows)
