"""Methods whose network classifies square patches: a sampler places them, and a fusion rule joins their answers."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..core.arrays import Array, FeatureTable, Mask, ObjectIds, Pixels, Probabilities, Rows
from ..patches import augmentation, fusion
from ..patches.cutting import Placement, cut, on_pixel_grid, resample, scaled
from ..segmentation.segmented_image import SegmentedImage
from .network import LABEL_SMOOTHING, Network
from .settings import MethodSettings

MAX_KEPT_SIDE = 112


@dataclass(frozen=True)
class Patches(Rows):
    """Each view is (objects, patches, bands, side, side) bytes. An object's first `counts` patches are real."""

    counts: Array
    views: tuple[Array, ...]
    features: FeatureTable  # without columns, unless the method gives some


class PatchNetwork(Network[Patches]):
    """Give `summary`, `input_sides`, `place`, `build` and `schedule`.

    The network is called with one (patches, bands, side, side) tensor per view, then the features if there are any.
    """

    @classmethod
    def adapt(cls, settings: MethodSettings, windows: Iterable[tuple[Pixels, Mask]]) -> MethodSettings:
        return replace(settings, sharp_patches=True, vote_shares=True)

    @property
    def kept_sides(self) -> list[int]:
        """The side in which each view is cut and held. Larger inputs are enlarged from it, batch by batch."""
        return (
            self.input_sides if self.settings.sharp_patches else [min(side, MAX_KEPT_SIDE) for side in self.input_sides]
        )

    @property
    @abstractmethod
    def input_sides(self) -> list[int]:
        """The side in which the network takes each view."""

    @abstractmethod
    def place(self, image: SegmentedImage, objects: ObjectIds) -> Placement: ...

    def examples(self, image: SegmentedImage, features: FeatureTable, objects: ObjectIds) -> Patches:
        return self.in_batches(lambda size: Patches.joined(list(self._batches(image, features, objects, size))), 64)

    @torch.no_grad()
    def classify(self, image: SegmentedImage, features: FeatureTable, objects: ObjectIds) -> Probabilities:
        def in_batches(size: int) -> Probabilities:
            return np.concatenate([self.probabilities(part) for part in self._batches(image, features, objects, size)])

        return self.in_batches(in_batches, (4 if self.settings.quick else 1) * self.schedule().batch)

    def _batches(
        self, image: SegmentedImage, features: FeatureTable, objects: ObjectIds, size: int
    ) -> Iterator[Patches]:
        placement = self.place(image, objects)
        pixels = self.tensor(image.pixels[..., self.bands]).permute(2, 0, 1)[None].float()
        for start in range(0, len(objects), size):
            part, views = placement[start : start + size], []
            real = np.arange(part.centres.shape[1]) < part.counts[:, None]
            for view, side in enumerate(self.kept_sides):
                centres, sides = part.centres[real], part.sides[real][:, view]
                if self.settings.sharp_patches:
                    centres = np.where((sides == side)[:, None], on_pixel_grid(centres, side), centres)
                views.append(np.zeros((*real.shape, len(self.bands), side, side), np.uint8))
                views[-1][real] = cut(pixels, centres, sides, side).cpu().numpy()
            yield Patches(part.counts, tuple(views), features[objects[start : start + size]])

    def training_views(self, views: list[Tensor]) -> list[Tensor]:
        """The views of one patch per object that go into the network together."""
        return views

    def loss(self, batch: Patches, labels: Tensor) -> Tensor:
        which = np.arange(len(batch)), (torch.rand(len(batch)) * torch.from_numpy(batch.counts)).long().numpy()
        views = self.training_views([self.tensor(view[which]) for view in batch.views])
        matrices = augmentation.random_matrices(len(batch)).to(labels.device)
        sized = zip(views, self.input_sides, strict=False)
        inputs = [augmentation.relit(scaled(resample(view.float(), matrices, side))) for view, side in sized]
        scores = self.forward(*inputs, *self._extras(batch.features))
        targets = labels if scores.ndim == 2 else labels[:, None].expand(-1, scores.shape[2])
        smoothing = 0 if self.schedule().settled else LABEL_SMOOTHING
        return functional.cross_entropy(scores, targets, label_smoothing=smoothing)

    def _extras(self, features: FeatureTable) -> list[Tensor]:
        return [self.tensor(features)] if features.size else []

    def patch_probabilities(self, inputs: list[Tensor]) -> Probabilities:
        return self.forward(*inputs).softmax(1).cpu().numpy()

    def probabilities(self, batch: Patches) -> Probabilities:
        real = np.arange(batch.views[0].shape[1]) < batch.counts[:, None]
        sized = zip(batch.views, self.input_sides, strict=True)
        inputs = [scaled(self.tensor(view[real]), side) for view, side in sized]
        answers = np.zeros((*real.shape, self.classes), np.float32)
        answers[real] = self.patch_probabilities(inputs + self._extras(batch.features[real.nonzero()[0]]))
        return fusion.vote(answers, batch.counts, shares=self.settings.vote_shares)


def windows_in_words(windows: list[int], input_sides: list[int]) -> str:
    resized = "" if windows == input_sides else f", each resized to {input_sides[0]}"
    return f"The windows were {', '.join(map(str, windows[:-1]))} and {windows[-1]} pixels wide{resized}."
