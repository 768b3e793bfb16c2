"""`iocnn` (Li et al. 2022): improved SLIC, and a network with first-order and second-order branches."""

from functools import cached_property

from torch import nn

from ...models.encoder import Encoder
from ...models.iocnn import IocnnNetwork
from ...models.resnet import ResNet50
from .. import reporting
from ..arrays import Array
from ..imagery import bands
from ..patches.centres import seeded
from ..patches.cutting import Placement
from ..segmentation.settings import Segmenting
from ..tiling.survey import Scene
from ..training.loop import Schedule
from .patch_network import PatchNetwork

_MAX_SEEDS = 5


class Iocnn(PatchNetwork):
    summary = "IOCNN, a convolutional network with attention and covariance pooling (after Li et al. 2022)"

    @cached_property
    def bands(self) -> list[int]:
        colour, false_colour = bands.colour_bands(self.roles), bands.false_colour_bands(self.roles)
        if false_colour in (None, colour):
            reporting.log(
                "IOCNN runs on one composite, because a second needs near-infrared beside red, green and blue."
            )
            return colour
        return [*(false_colour or ()), *colour]

    @property
    def input_sides(self) -> list[int]:
        return [49 if self.recipe.quick else 150]

    def segmenting(self) -> Segmenting:
        return Segmenting("islic", size=10.0)

    def build(self) -> nn.Module:
        return IocnnNetwork(ResNet50() if self.recipe.backbone == "paper" else Encoder(5), self.classes)

    def schedule(self) -> Schedule:
        if self.recipe.backbone == "encoder":
            return Schedule(400 if self.recipe.quick else 3000, 32, 3e-3, pretrained_rate=0.1)
        return Schedule(250, 32, 1e-3) if self.recipe.quick else Schedule(10_000, 32, 0.005, "sgd", decay=1e-4)

    def place(self, scene: Scene, objects: Array) -> Placement:
        window, settings = 37 if self.recipe.quick else 150, scene.survey.segmenting
        all_small = (
            scene.survey.given is None and settings.segmenter not in ("hbc", "mrs") and settings.size < window / 2
        )
        return seeded(scene.objects, objects, window, 1 if all_small else _MAX_SEEDS)
