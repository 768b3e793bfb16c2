"""`bobic` (Fu et al. 2018): a small network on one patch at each multiresolution object's centre."""

from torch import nn

from ...models.bobic import bobic_network
from ..core.arrays import ObjectIds
from ..patches.centres import centred
from ..patches.cutting import Placement
from ..segmentation.segmented_image import SegmentedImage
from ..segmentation.segmenters import default_settings
from ..segmentation.settings import SegmentationSettings
from ..training.loop import Schedule
from .citations import FU_2018
from .patch_network import PatchNetwork


class Bobic(PatchNetwork):
    """The BOBIC method: it classifies one patch per object."""

    summary = "BOBIC, a small convolutional network on a patch at each object's centre (after Fu et al. 2018)"
    citation = FU_2018

    @property
    def input_sides(self) -> list[int]:
        return [32 if self.settings.quick else 64]

    def details(self) -> list[str]:
        place = "the object's pixel nearest to its" if self.settings.inside_point else "the object's"
        return [
            f"Patches were {self.input_sides[0]} pixels wide, centred on {place} centre of gravity.",
            *super().details(),
        ]

    def segmentation(self) -> SegmentationSettings:
        return default_settings("mrs")

    def build(self) -> nn.Module:
        return bobic_network(len(self.bands), self.input_sides[0], self.classes)

    def schedule(self) -> Schedule:
        return Schedule(1000 if self.settings.quick else 20_000, 32, 1e-3, settled=(0.1, 20))

    def place(self, image: SegmentedImage, objects: ObjectIds) -> Placement:
        return centred(image.objects, objects, self.input_sides, self.settings.inside_point)
