"""`tuned`: the encoder fine-tuned with a dense head, blended with a more thorough `fast`."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ...models.dense import DenseClassifier
from ..arrays import Array
from ..features.deep import network_input
from ..features.pooling import object_means
from ..patches import augmentation
from ..patches.cutting import resample, scaled
from ..segmentation.settings import Segmenting
from ..tiling.store import Arrays
from ..tiling.survey import Scene
from ..training.loop import Schedule
from .base import Lesson, normalised, softmax
from .fast import Fast
from .network import LABEL_SMOOTHING, Network

_KEPT_SIDE, _CROP_SIDE = 97, 65
_NEIGHBOURS = 16
_TEACHER_WEIGHT, _TEACHER_SHARPNESS = 2.0, 1.5
_NETWORK_WEIGHT, _FROZEN_WEIGHT = 0.2, 0.5  # under 1 together: two sure opinions would outweigh the class shares


class _Thorough(Fast):
    zooms = (1, 2)
    trees = 400


class Tuned(Network):
    """The network learns each clicked object from its label, and some objects around it from the frozen classifier.

    In an example's `masks` the object is 1, and its `neighbours` count on from 2.
    """

    summary = f"an EfficientNet-Lite0 fine-tuned on the samples, blended with {Fast.summary}"

    @cached_property
    def frozen(self) -> Fast:
        return _Thorough(self.recipe, self.roles, self.classes, self.run)

    def build(self) -> nn.Module:
        return DenseClassifier(len(self.bands), self.classes)

    def schedule(self) -> Schedule:
        return Schedule(800, 24, 3e-3, pretrained_rate=0.1)

    def segmenting(self) -> Segmenting:
        return Segmenting(size=9.0, scale=17.0, shape=0.5)

    def describe(self, scene: Scene, objects: Array) -> Arrays:
        margin, shape = _KEPT_SIDE // 2, (_KEPT_SIDE, _KEPT_SIDE)
        pixels = np.pad(scene.pixels[..., self.bands], ((margin, margin), (margin, margin), (0, 0)), mode="symmetric")
        rows, columns = scene.objects.inside_points[objects].T
        windows = np.lib.stride_tricks.sliding_window_view
        labels = windows(np.pad(scene.labels, margin, mode="symmetric"), shape)[rows, columns]
        places = np.random.default_rng(0).integers(margin - _CROP_SIDE // 2, margin + _CROP_SIDE // 2, (2, _NEIGHBOURS))
        members = np.column_stack([objects, labels[:, places[0], places[1]]])
        masks = np.zeros(labels.shape, np.uint8)
        for member in range(_NEIGHBOURS, -1, -1):
            masks[(labels == members[:, member, None, None]) & (labels > 0)] = member + 1
        features = self.frozen.describe(scene, members.ravel())["features"].reshape(*members.shape, -1)
        crops = windows(pixels, shape, (0, 1))[rows, columns]
        return {"crop": crops, "masks": masks, "features": features[:, 0].copy(), "neighbours": features[:, 1:]}

    def fit(self, lesson: Lesson) -> None:
        self.frozen.fit(lesson)
        crop, masks, neighbours = (lesson.examples[name] for name in ("crop", "masks", "neighbours"))
        opinions = self.frozen.predict({"features": neighbours.reshape(-1, neighbours.shape[2])})
        taught = normalised(opinions**_TEACHER_SHARPNESS).reshape(len(crop), _NEIGHBOURS, -1)
        super().fit(replace(lesson, examples={"crop": crop, "masks": masks, "taught": taught}))

    def loss(self, batch: dict[str, Tensor], labels: Tensor) -> Tensor:
        matrices = augmentation.random_matrices(len(labels), _CROP_SIDE / _KEPT_SIDE, shift=0.12).to(labels.device)
        scores = self.forward(augmentation.relit(scaled(resample(batch["crop"].float(), matrices, _CROP_SIDE))))
        pooled, sizes = _pooled(scores, resample(batch["masks"][:, None].float(), matrices, _CROP_SIDE, "nearest"))
        clicked = functional.cross_entropy(pooled[:, 0], labels, label_smoothing=LABEL_SMOOTHING)
        imitated = -(batch["taught"] * pooled[:, 1:].log_softmax(2)).sum(2)
        seen = (sizes[:, 1:] > 0).float()
        return clicked + _TEACHER_WEIGHT * (imitated * seen).sum() / seen.sum().clamp_min(1)

    def probabilities(self, batch: dict[str, Tensor]) -> Array:
        return _pooled(self.forward(scaled(batch["crop"])), batch["masks"][:, None])[0][:, 0].softmax(1).cpu().numpy()

    def predict(self, examples: Arrays) -> Array:
        return _blended(super().predict(examples), self.frozen.predict(examples))

    @torch.no_grad()
    def classify(self, scene: Scene, objects: Array) -> Array:
        image = scaled(network_input(scene.pixels[..., self.bands], self.device, 16))
        turns = [
            self.forward(image.rot90(turn, (2, 3)).contiguous(memory_format=torch.channels_last)).rot90(-turn, (2, 3))
            for turn in range(4)
        ]
        scores = torch.cat(turns).mean(0).permute(1, 2, 0).cpu().numpy()
        own = softmax(object_means(scores, DenseClassifier.stride, scene.labels, scene.objects.count)[objects])
        return _blended(own, self.frozen.classify(scene, objects))

    def state(self) -> Arrays:
        return super().state() | self.frozen.state()

    def restore(self, state: Arrays) -> None:
        super().restore(state)
        self.frozen.restore(state)

    def go_on_from(self, earlier: "Tuned") -> None:  # type: ignore[override]
        super().go_on_from(earlier)
        self.frozen.go_on_from(earlier.frozen)


def _pooled(scores: Tensor, masks: Tensor) -> tuple[Tensor, Tensor]:
    """The mean scores over each numbered object of the masks, (batch, objects, classes), and the objects' sizes."""
    numbers = torch.arange(1, _NEIGHBOURS + 2, device=masks.device)[:, None, None]
    cells = functional.avg_pool2d((masks == numbers).float(), 3, DenseClassifier.stride, 1).flatten(2)
    sizes = cells.sum(2)
    return cells @ scores.flatten(2).transpose(1, 2) / sizes.clamp_min(1e-6)[..., None], sizes


def _blended(network: Array, frozen: Array) -> Array:
    return softmax(_NETWORK_WEIGHT * np.log(network + 1e-6) + _FROZEN_WEIGHT * np.log(frozen))
