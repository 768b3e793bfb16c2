"""`tuned`: the encoder fine-tuned with a dense head, blended with a more thorough `fast`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ...models.dense import DenseClassifier
from ..core import devices
from ..core.arrays import Array, FeatureTable, NamedArrays, ObjectIds, Pixels, Probabilities, Rows
from ..core.probabilities import normalised, softmax
from ..features.encoder import network_input
from ..features.pooling import object_means
from ..patches import augmentation
from ..patches.cutting import resample, scaled
from ..segmentation.segmented_image import SegmentedImage
from ..segmentation.settings import SegmentationSettings
from ..training.loop import Schedule
from ..training.training_set import TrainingSet
from .fast import Fast
from .network import LABEL_SMOOTHING, Network
from .tabular import FeatureRows

_KEPT_SIDE, _CROP_SIDE = 97, 65
_NEIGHBOURS = 16
_BLOCK_MARGIN = 64
_TEACHER_WEIGHT, _TEACHER_POWER = 2.0, 1.5
# The sum is under 1, or two confident predictions would outweigh the class priors.
_NETWORK_WEIGHT, _FROZEN_WEIGHT = 0.2, 0.5


class _Thorough(Fast):
    zooms = (2,)
    trees = 400


@dataclass(frozen=True)
class Crops(Rows):
    """The pixels around each object. In `masks` the object is 1, and some of its neighbours are 2, 3 and so on."""

    pixels: Array  # (objects, bands, side, side)
    masks: Array  # (objects, side, side)
    features: FeatureTable
    neighbours: Array  # (objects, neighbours, features); in training, the teacher's probabilities instead


class Tuned(Network[Crops]):
    """The `tuned` method.

    The network learns each clicked object from its label, and some objects around it from the frozen classifier.
    """

    summary = f"an EfficientNet-Lite0 fine-tuned on the samples, blended with {Fast.summary}"
    uses_layers = True
    chooses_encoder = True

    @cached_property
    def frozen(self) -> Fast:
        return _Thorough(self.settings, self.roles, self.classes, self.run)

    def build(self) -> nn.Module:
        return DenseClassifier(len(self.bands), self.classes)

    def schedule(self) -> Schedule:
        return Schedule(800, 24, 3e-3, pretrained_rate=0.1)

    def segmentation(self) -> SegmentationSettings:
        return SegmentationSettings(size=9.0, scale=17.0, shape=0.5)

    def details(self) -> list[str]:
        return [*self.frozen.details(), *super().details()]

    def features(self, image: SegmentedImage) -> FeatureTable:
        return self.frozen.features(image)

    def encode(self, colour: Pixels, image: SegmentedImage) -> FeatureTable:
        return self.frozen.encode(colour, image)

    def examples(self, image: SegmentedImage, features: FeatureTable, objects: ObjectIds) -> Crops:
        margin, shape = _KEPT_SIDE // 2, (_KEPT_SIDE, _KEPT_SIDE)
        pixels = np.pad(image.pixels[..., self.bands], ((margin, margin), (margin, margin), (0, 0)), mode="symmetric")
        rows, columns = image.objects.inside_points[objects].T
        windows = np.lib.stride_tricks.sliding_window_view
        segments = windows(np.pad(image.segments, margin, mode="symmetric"), shape)[rows, columns]
        places = np.random.default_rng(0).integers(margin - _CROP_SIDE // 2, margin + _CROP_SIDE // 2, (2, _NEIGHBOURS))
        members = np.column_stack([objects, segments[:, places[0], places[1]]])
        masks = np.zeros(segments.shape, np.uint8)
        for member in range(_NEIGHBOURS, -1, -1):
            masks[(segments == members[:, member, None, None]) & (segments > 0)] = member + 1
        return Crops(windows(pixels, shape, (0, 1))[rows, columns], masks, features[objects], features[members[:, 1:]])

    def fit(self, training: TrainingSet[Crops]) -> None:
        crops = training.examples
        self.frozen.fit(TrainingSet(FeatureRows(crops.features), training.labels, is_fold=training.is_fold))
        opinions = self.frozen.predict(FeatureRows(crops.neighbours.reshape(-1, crops.features.shape[1])))
        taught = normalised(opinions**_TEACHER_POWER).reshape(len(crops), _NEIGHBOURS, -1)
        super().fit(replace(training, examples=replace(crops, neighbours=taught)))

    def loss(self, batch: Crops, labels: Tensor) -> Tensor:
        pixels, masks = self.tensor(batch.pixels).float(), self.tensor(batch.masks)[:, None].float()
        matrices = augmentation.random_matrices(len(labels), _CROP_SIDE / _KEPT_SIDE, shift=0.12).to(labels.device)
        scores = self.forward(augmentation.relit(scaled(resample(pixels, matrices, _CROP_SIDE))))
        pooled, sizes = _pooled(scores, resample(masks, matrices, _CROP_SIDE, "nearest"))
        clicked = functional.cross_entropy(pooled[:, 0], labels, label_smoothing=LABEL_SMOOTHING)
        imitated = -(self.tensor(batch.neighbours) * pooled[:, 1:].log_softmax(2)).sum(2)
        seen = (sizes[:, 1:] > 0).float()
        return clicked + _TEACHER_WEIGHT * (imitated * seen).sum() / seen.sum().clamp_min(1)

    def probabilities(self, batch: Crops) -> Probabilities:
        pooled, _ = _pooled(self.forward(scaled(self.tensor(batch.pixels))), self.tensor(batch.masks)[:, None])
        return pooled[:, 0].softmax(1).cpu().numpy()

    def predict(self, examples: Crops) -> Probabilities:
        return _blended(super().predict(examples), self.frozen.predict(FeatureRows(examples.features)))

    @torch.no_grad()
    def classify(self, image: SegmentedImage, features: FeatureTable, objects: ObjectIds) -> Probabilities:
        pixels = image.pixels[..., self.bands]
        scores = devices.in_blocks(self.run.device, lambda side: self._dense_scores(pixels, side))
        dense = softmax(object_means(scores, DenseClassifier.stride, image.segments, image.objects.count)[objects])
        return _blended(dense, self.frozen.predict(FeatureRows(features[objects])))

    def _dense_scores(self, pixels: Pixels, side: int | None) -> Array:
        """(rows, columns, classes) for every second pixel, from the whole image or from blocks of this side."""
        if side:
            rows, columns = (_spans(length, side) for length in pixels.shape[:2])
            parts = (
                [self._dense_scores(pixels[down, across], None)[high, wide] for across, wide in columns]
                for down, high in rows
            )
            return np.vstack([np.hstack(row) for row in parts])
        whole = scaled(network_input(pixels, self.device, 16))
        views = (whole.rot90(turn, (2, 3)).contiguous(memory_format=torch.channels_last) for turn in range(4))
        turns = [self.forward(view).rot90(-turn, (2, 3)) for turn, view in enumerate(views)]
        return torch.cat(turns).mean(0).permute(1, 2, 0).cpu().numpy()

    def arrays(self) -> NamedArrays:
        return super().arrays() | self.frozen.arrays()

    def restore(self, stored: NamedArrays) -> None:
        super().restore(stored)
        self.frozen.restore(stored)

    def warm_start(self, earlier: Self) -> None:
        super().warm_start(earlier)
        self.frozen.warm_start(earlier.frozen)


def _spans(length: int, side: int) -> list[tuple[slice, slice]]:
    """The blocks along one axis: for each, its pixels with a margin, and its score cells without the margin."""
    spans = []
    for start in range(0, length, side):
        before, stride = min(start, _BLOCK_MARGIN), DenseClassifier.stride
        end = (before + side) // stride if start + side < length else None
        spans.append((slice(start - before, start + side + _BLOCK_MARGIN), slice(before // stride, end)))
    return spans


def _pooled(scores: Tensor, masks: Tensor) -> tuple[Tensor, Tensor]:
    """The mean scores over each numbered object of the masks, (batch, objects, classes), and the objects' sizes."""
    numbers = torch.arange(1, _NEIGHBOURS + 2, device=masks.device)[:, None, None]
    cells = functional.avg_pool2d((masks == numbers).float(), 3, DenseClassifier.stride, 1).flatten(2)
    sizes = cells.sum(2)
    return cells @ scores.flatten(2).transpose(1, 2) / sizes.clamp_min(1e-6)[..., None], sizes


def _blended(network: Probabilities, frozen: Probabilities) -> Probabilities:
    return softmax(_NETWORK_WEIGHT * np.log(network + 1e-6) + _FROZEN_WEIGHT * np.log(frozen))
