"""`mcnn` (Chen and Ming 2019): three windows around each superpixel, sized by the semivariogram."""

from collections.abc import Sequence
from dataclasses import replace

from torch import nn

from ...models.mcnn import McnnNetwork
from .. import reporting
from ..arrays import Array
from ..imagery.image import Image
from ..imagery.stretch import Stretch
from ..patches.centres import centred
from ..patches.cutting import Placement
from ..segmentation import semivariogram
from ..segmentation.settings import Segmenting
from ..tiling.survey import Scene
from ..training.loop import Schedule
from .base import Recipe
from .patch_network import PatchNetwork

_WINDOW_RANGE = (11, 49)
_QUICK_SIDE = 16


class Mcnn(PatchNetwork):
    summary = "MCNN, a convolutional network on three windows around each superpixel (after Chen and Ming 2019)"

    @classmethod
    def adapt(cls, recipe: Recipe, images: Sequence[Image], stretch: Stretch) -> Recipe:
        estimate = semivariogram.estimate_for(images, stretch)
        window = min(max(estimate.window, _WINDOW_RANGE[0]), _WINDOW_RANGE[1])
        reporting.log(estimate.explain() + ("" if window == estimate.window else f" MCNN takes {window}, its limit."))
        return replace(recipe, window=window)

    @property
    def windows(self) -> list[int]:
        """In the proportions of the paper's 15, 25 and 45."""
        return [round(self.recipe.window * share) | 1 for share in (0.6, 1, 1.8)]

    @property
    def input_sides(self) -> list[int]:
        return [_QUICK_SIDE] * 3 if self.recipe.quick else self.windows

    def segmenting(self) -> Segmenting:
        return Segmenting("slico", size=8.0 if self.recipe.quick else 5.0)

    def build(self) -> nn.Module:
        return McnnNetwork(len(self.bands), self.input_sides, self.classes)

    def schedule(self) -> Schedule:
        return Schedule(1000, 48, 2e-3) if self.recipe.quick else Schedule(10_000, 64, 1e-3)

    def place(self, scene: Scene, objects: Array) -> Placement:
        return centred(scene.objects, objects, self.windows)
