"""`osa-cnn` (Wang et al. 2021): axis patches, squeeze and excitation, two-scale fusion and voting."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from ...models.encoder import Encoder
from ...models.googlenet import GoogLeNet
from ...models.osa_cnn import OsaNetwork
from ..core.arrays import Array, FeatureTable, Mask, ObjectIds, PixelPlaces, Pixels, Probabilities
from ..patches import axes, fusion
from ..patches.cutting import Placement
from ..segmentation.segmented_image import SegmentedImage
from ..training.loop import Schedule
from .citations import WANG_2021
from .patch_network import MAX_KEPT_SIDE, Patches, PatchNetwork
from .settings import MethodSettings

_QUICK_SURROUNDINGS = 16


class OsaCnn(PatchNetwork):
    """The OSA-CNN method, with one pass of the network for each patch."""

    summary = "a convolutional network on patches sized by each object, after OSA-CNN (Wang et al. 2021)"
    citation = WANG_2021
    paper_body = "GoogLeNet"

    @classmethod
    def adapt(cls, settings: MethodSettings, windows: Iterable[tuple[Pixels, Mask]]) -> MethodSettings:
        shared = settings.quick and settings.backbone == "encoder"
        return replace(super().adapt(settings, windows), click_patches=True, shared_maps=shared)

    @property
    def surroundings(self) -> int:
        """The pixels that are added to a patch's side."""
        return _QUICK_SURROUNDINGS if self.settings.quick else 0

    @property
    def input_sides(self) -> list[int]:
        return [49 if self.settings.quick else 224] * (1 + self.settings.two_scales)

    @property
    def kept_sides(self) -> list[int]:
        """The sides in which patches are stored. Few objects are wider, and full-size patches would take gigabytes."""
        return [min(side, MAX_KEPT_SIDE) for side in self.input_sides]

    def details(self) -> list[str]:
        chosen = self.settings
        if not chosen.axis_patches:
            patches = "One patch lay at each object's centre."
        elif chosen.voting:
            patches = f"Up to {axes.MAX_PATCHES} patches lay along each object's main axis, and voted."
        else:
            patches = "One patch lay at the widest point of each object's main axis."
        scales = (
            f"A patch under a probability of {chosen.trusted_probability:g} gave way to a more probable one sized by "
            f"the parent object, at {chosen.coarse_factor:g} times the scale."
        )
        return [patches, *([scales] if chosen.two_scales else []), self.network_in_words(), *self.training_in_words()]

    def network_in_words(self) -> str:
        body = self.body_name + (" with squeeze and excitation" if self.settings.squeeze_excitation else "")
        surroundings = ", with their surroundings," if self.surroundings else ""
        return f"Patches{surroundings} were resized to {self.input_sides[0]} pixels and classified by {body}."

    def build(self) -> nn.Module:
        body = GoogLeNet(len(self.bands)) if self.settings.backbone == "paper" else Encoder(5, len(self.bands))
        return OsaNetwork(body, self.classes, self.settings.squeeze_excitation)

    def schedule(self) -> Schedule:
        if self.settings.backbone == "encoder":
            return Schedule(500 if self.settings.quick else 3000, 32, 3e-3, pretrained_rate=0.1)
        return Schedule(500, 32, 1e-3) if self.settings.quick else Schedule(3000, 32, 0.01, "sgd", decay=2e-4)

    def place(self, image: SegmentedImage, objects: ObjectIds) -> Placement:
        segments, width = image.segments, axes.widths(image.segments)
        if self.settings.axis_patches:
            centres, counts = axes.axis_patches(segments, width, axes.main_axes(segments, width))
            centres, counts = centres[objects], counts[objects]
        else:
            centres, counts = image.objects.inside_points[objects, None], np.ones(len(objects), int)
        if not self.settings.voting:
            centres, counts = centres[:, :1], np.ones_like(counts)
        return Placement(centres, self._sides(image, width, centres), counts)

    def _sides(self, image: SegmentedImage, width: Array, centres: Array) -> Array:
        """Twice the distance to the border of the object, and to that of its parent."""
        scales = [width]
        if self.settings.two_scales:
            scales.append(axes.widths(image.objects.parents(self.settings.coarse_factor)[image.segments]))
        return np.stack([2 * scale[centres[..., 0], centres[..., 1]] + self.surroundings for scale in scales], axis=2)

    def examples_at(
        self, image: SegmentedImage, features: FeatureTable, objects: ObjectIds, clicks: PixelPlaces
    ) -> Patches:
        """The examples, with the patch at the click as extra views.

        Training uses the patch at the click. Testing uses the patches on the axis.
        """
        if not self.settings.click_patches:
            return self.examples(image, features, objects)
        on_axes = self.place(image, objects)
        centres = np.concatenate([clicks, on_axes.centres[len(clicks) :, 0]])[:, None]
        sides = self._sides(image, axes.widths(image.segments), centres)
        placements = [on_axes, Placement(centres, sides, np.ones_like(on_axes.counts))]
        tested, trained = self.cut_all(image, placements, features[objects])
        return replace(tested, views=tested.views + trained.views)

    def training_views(self, batch: Patches) -> list[Tensor]:
        """The fine or the coarse patch of each object, at random, because one network serves both scales."""
        at_clicks = batch.views[len(self.input_sides) :]
        views = [self.tensor(view[:, 0]) for view in at_clicks] or super().training_views(batch)
        coarse = (torch.rand(len(batch)) < 0.5).to(views[0].device).reshape(-1, *[1] * (views[0].ndim - 1))
        return [torch.where(coarse, views[-1], views[0])]

    def patch_probabilities(self, inputs: list[Tensor]) -> Probabilities:
        answers = [PatchNetwork.patch_probabilities(self, [view]) for view in inputs]
        return fusion.fuse_scales(answers[0], answers[-1], self.settings.trusted_probability)
