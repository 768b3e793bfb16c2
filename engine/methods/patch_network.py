"""Methods whose network classifies square patches: a sampler places them, and a fusion rule joins their answers."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..core.arrays import Array, FeatureTable, Mask, ObjectIds, PixelPlaces, Pixels, Probabilities, Rows, Sizes
from ..patches import augmentation, fusion
from ..patches.cutting import Placement, cut, on_pixel_grid, resample, scaled
from ..segmentation.segmented_image import SegmentedImage
from .network import LABEL_SMOOTHING, Network
from .settings import MethodSettings

MAX_KEPT_SIDE = 112
Cutter = Callable[[PixelPlaces, Sizes, int], Array]  # from centres, sides and the number of a view to its patches


@dataclass(frozen=True)
class Patches(Rows):
    """The patches of some objects.

    Each view is (objects, patches, bands, side, side) bytes. An object's first `counts` patches are real.
    """

    counts: Array
    views: tuple[Array, ...]
    features: FeatureTable  # without columns, unless the method gives some


class PatchNetwork(Network[Patches]):
    """The base of methods that classify patches. Define `summary`, `input_sides`, `place`, `build` and `schedule`.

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

    @property
    def mapping_batch(self) -> int:
        return (4 if self.settings.quick else 1) * self.schedule().batch

    def cutter(self, image: SegmentedImage) -> Cutter:
        pixels = self.tensor(image.pixels[..., self.bands]).permute(2, 0, 1)[None].float()

        def cut_out(centres: PixelPlaces, sides: Sizes, view: int) -> Array:
            side = self.kept_sides[view]
            if self.settings.sharp_patches:
                centres = np.where((sides == side)[:, None], on_pixel_grid(centres, side), centres)
            return cut(pixels, centres, sides, side).cpu().numpy()

        return cut_out

    def examples(self, image: SegmentedImage, features: FeatureTable, objects: ObjectIds) -> Patches:
        return self.cut_all(image, [self.place(image, objects)], features[objects])[0]

    def cut_all(self, image: SegmentedImage, placements: list[Placement], features: FeatureTable) -> list[Patches]:
        def in_batches(size: int) -> list[Patches]:
            cutter = self.cutter(image)
            return [Patches.joined(list(_batches(cutter, placement, features, size))) for placement in placements]

        return self.in_batches(in_batches, 64)

    @torch.no_grad()
    def classify(self, image: SegmentedImage, features: FeatureTable, objects: ObjectIds) -> Probabilities:
        placement = self.place(image, objects)

        def in_batches(size: int) -> Probabilities:
            batches = _batches(self.cutter(image), placement, features[objects], size)
            return np.concatenate([self.probabilities(part) for part in batches])

        return self.in_batches(in_batches, self.mapping_batch)

    def training_views(self, batch: Patches) -> list[Tensor]:
        """The views of one patch per object that go into the network together."""
        which = np.arange(len(batch)), (torch.rand(len(batch)) * torch.from_numpy(batch.counts)).long().numpy()
        return [self.tensor(view[which]) for view in batch.views]

    def augmented(self, views: list[Tensor]) -> list[Tensor]:
        matrices = augmentation.random_matrices(len(views[0])).to(views[0].device)
        sized = zip(views, self.input_sides, strict=False)
        return [augmentation.relit(scaled(resample(view.float(), matrices, side))) for view, side in sized]

    def network_input(self, patches: Tensor, side: int) -> Tensor:
        return scaled(patches, side)

    def loss(self, batch: Patches, labels: Tensor) -> Tensor:
        scores = self.forward(*self.augmented(self.training_views(batch)), *self._extras(batch.features))
        targets = labels if scores.ndim == 2 else labels[:, None].expand(-1, scores.shape[2])
        smoothing = 0 if self.schedule().settled else LABEL_SMOOTHING
        return functional.cross_entropy(scores, targets, label_smoothing=smoothing)

    def _extras(self, features: FeatureTable) -> list[Tensor]:
        return [self.tensor(features)] if features.size else []

    def patch_probabilities(self, inputs: list[Tensor]) -> Probabilities:
        return self.forward(*inputs).softmax(1).cpu().numpy()

    def probabilities(self, batch: Patches) -> Probabilities:
        real = np.arange(batch.views[0].shape[1]) < batch.counts[:, None]
        sized = zip(batch.views, self.input_sides, strict=False)  # any further views are for training
        inputs = [self.network_input(self.tensor(view[real]), side) for view, side in sized]
        answers = np.zeros((*real.shape, self.classes), np.float32)
        answers[real] = self.patch_probabilities(inputs + self._extras(batch.features[real.nonzero()[0]]))
        return fusion.vote(answers, batch.counts, shares=self.settings.vote_shares)


def _batches(cutter: Cutter, placement: Placement, features: FeatureTable, size: int) -> Iterator[Patches]:
    for start in range(0, len(placement), size):
        part = placement[start : start + size]
        real = np.arange(part.centres.shape[1]) < part.counts[:, None]
        views: list[Array] = []
        for view in range(part.sides.shape[2]):
            # Most of OSA-CNN's coarse patches are the same as its fine ones, so they are copied.
            same = real & (part.sides[..., view] == part.sides[..., 0]) & (view > 0)
            new = real & ~same
            if not new.any():
                views.append(views[0])
                continue
            patches = cutter(part.centres[new], part.sides[new][:, view], view)
            views.append(views[0].copy() if same.any() else np.zeros((*real.shape, *patches.shape[1:]), patches.dtype))
            views[-1][new] = patches
        yield Patches(part.counts, tuple(views), features[start : start + size])


def windows_in_words(windows: list[int], input_sides: list[int]) -> str:
    resized = "" if windows == input_sides else f", each resized to {input_sides[0]}"
    return f"The windows were {', '.join(map(str, windows[:-1]))} and {windows[-1]} pixels wide{resized}."
