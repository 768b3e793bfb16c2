"""`osa-cnn` (Wang et al. 2021): axis patches, squeeze and excitation, two-scale fusion and voting."""

import numpy as np
import torch
from torch import Tensor, nn

from ...models.encoder import Encoder
from ...models.googlenet import GoogLeNet
from ...models.osa_cnn import OsaNetwork
from ..arrays import Array
from ..patches import axes, fusion
from ..patches.cutting import Placement
from ..segmentation.settings import Segmenting
from ..tiling.survey import Scene
from ..training.loop import Schedule
from .patch_network import PatchNetwork

_QUICK_SURROUNDINGS = 16  # pixels added to a patch's side


class OsaCnn(PatchNetwork):
    summary = (
        "OSA-CNN, a convolutional network on patches along each object's axis at two scales (after Wang et al. 2021)"
    )

    @property
    def input_sides(self) -> list[int]:
        return [49 if self.recipe.quick else 224] * (1 + self.recipe.two_scales)

    def segmenting(self) -> Segmenting:
        return axes.SEGMENTING

    def build(self) -> nn.Module:
        body = GoogLeNet(len(self.bands)) if self.recipe.backbone == "paper" else Encoder(5, len(self.bands))
        return OsaNetwork(body, self.classes, self.recipe.squeeze_excitation)

    def schedule(self) -> Schedule:
        if self.recipe.backbone == "encoder":
            return Schedule(500 if self.recipe.quick else 3000, 32, 3e-3, pretrained_rate=0.1)
        return Schedule(500, 32, 1e-3) if self.recipe.quick else Schedule(3000, 32, 0.01, "sgd", decay=2e-4)

    def place(self, scene: Scene, objects: Array) -> Placement:
        labels, width = scene.labels, axes.widths(scene.labels)
        if self.recipe.axis_patches:
            centres, counts = axes.axis_patches(labels, width, axes.main_axes(labels, width))
            centres, counts = centres[objects], counts[objects]
        else:
            centres, counts = scene.objects.inside_points[objects, None], np.ones(len(objects), int)
        if not self.recipe.voting:
            centres, counts = centres[:, :1], np.ones_like(counts)
        scales = [width, axes.widths(scene.objects.levels[0][1][labels])] if self.recipe.two_scales else [width]
        sides = np.stack([2 * scale[centres[..., 0], centres[..., 1]] for scale in scales], axis=2)
        return Placement(centres, sides + _QUICK_SURROUNDINGS * self.recipe.quick, counts)

    def training_views(self, views: list[Tensor]) -> list[Tensor]:
        """One network serves both scales, so it sees either."""
        coarse = (torch.rand(len(views[0]), 1, 1, 1) < 0.5).to(views[0].device)
        return [torch.where(coarse, views[-1], views[0])]

    def patch_probabilities(self, inputs: list[Tensor]) -> Array:
        answers = [PatchNetwork.patch_probabilities(self, [view]) for view in inputs]
        return fusion.fuse_scales(answers[0], answers[-1])
