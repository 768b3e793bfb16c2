"""`iocnn` (Li et al. 2022): improved SLIC, and a network with first-order and second-order branches."""

from functools import cached_property

from torch import nn

from ...models.encoder import Encoder
from ...models.iocnn import IocnnNetwork
from ...models.resnet import ResNet50
from ..core import bands, feedback
from ..core.arrays import ObjectIds
from ..patches.centres import seeded
from ..patches.cutting import Placement
from ..segmentation.segmented_image import SegmentedImage
from ..segmentation.settings import SegmentationSettings
from ..training.loop import Schedule
from .citations import LI_2022
from .patch_network import PatchNetwork

_MAX_SEEDS = 5


class Iocnn(PatchNetwork):
    """The IOCNN method: it classifies superpixels from patches in true and false colour."""

    summary = "IOCNN, a convolutional network with attention and covariance pooling (after Li et al. 2022)"
    citation = LI_2022
    paper_body = "ResNet-50"

    @cached_property
    def bands(self) -> list[int]:
        colour, false_colour = bands.colour_bands(self.roles), bands.false_colour_bands(self.roles)
        if false_colour in (None, colour):
            feedback.log(
                "IOCNN runs on one composite, because a second needs near-infrared beside red, green and blue."
            )
            return colour
        return [*(false_colour or ()), *colour]

    @property
    def input_sides(self) -> list[int]:
        return [49 if self.settings.quick else 150]

    @property
    def window(self) -> int:
        return 37 if self.settings.quick else 150

    def details(self) -> list[str]:
        composites = "true and false colour" if len(self.bands) > 3 else "one composite of bands"
        reduced = f", reduced to {self.kept_sides[0]}," if self.kept_sides[0] < self.window else ""
        patches = f"Patches of {self.window} pixels{reduced} went through {self.body_name} in {composites}."
        return [patches, *super().details()]

    def segmentation(self) -> SegmentationSettings:
        return SegmentationSettings("islic", size=10.0)

    def build(self) -> nn.Module:
        return IocnnNetwork(ResNet50() if self.settings.backbone == "paper" else Encoder(5), self.classes)

    def schedule(self) -> Schedule:
        if self.settings.backbone == "encoder":
            return Schedule(400 if self.settings.quick else 3000, 32, 3e-3, pretrained_rate=0.1)
        return Schedule(250, 32, 1e-3) if self.settings.quick else Schedule(10_000, 32, 0.005, "sgd", decay=1e-4)

    def place(self, image: SegmentedImage, objects: ObjectIds) -> Placement:
        all_small = not image.given and not image.settings.merges and image.settings.size < self.window / 2
        return seeded(image.objects, objects, self.window, 1 if all_small else _MAX_SEEDS)
