"""`tuned`: the encoder fine-tuned with a dense head, blended with a more thorough `fast`."""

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
from ..tiling.store import Arrays
from ..tiling.survey import Scene
from ..training.loop import Schedule
from .base import Lesson, softmax
from .fast import Fast
from .network import LABEL_SMOOTHING, Network

_KEPT_SIDE, _CROP_SIDE = 97, 65
_NETWORK_WEIGHT = 0.25


class _Thorough(Fast):
    zooms = (1, 2)
    trees = 400


class Tuned(Network):
    """An example is a crop around the object, the object's mask in it, and the object's row of frozen features."""

    summary = f"an EfficientNet-Lite0 fine-tuned on the samples, blended with {Fast.summary}"

    @cached_property
    def frozen(self) -> Fast:
        return _Thorough(self.recipe, self.roles, self.classes, self.run)

    def build(self) -> nn.Module:
        return DenseClassifier(len(self.bands), self.classes)

    def schedule(self) -> Schedule:
        return Schedule(800, 24, 3e-3, pretrained_rate=0.1)

    def describe(self, scene: Scene, objects: Array) -> Arrays:
        margin, shape = _KEPT_SIDE // 2, (_KEPT_SIDE, _KEPT_SIDE)
        pixels = np.pad(scene.pixels[..., self.bands], ((margin, margin), (margin, margin), (0, 0)), mode="symmetric")
        rows, columns = scene.objects.inside_points[objects].T
        windows = np.lib.stride_tricks.sliding_window_view
        masks = windows(np.pad(scene.labels, margin), shape)[rows, columns] == objects[:, None, None]
        return {"crop": windows(pixels, shape, (0, 1))[rows, columns], "mask": masks, **self.frozen.describe(scene, objects)}

    def loss(self, batch: dict[str, Tensor], labels: Tensor) -> Tensor:
        matrices = augmentation.random_matrices(len(labels), _CROP_SIDE / _KEPT_SIDE, shift=0.2).to(labels.device)
        scores = self.forward(augmentation.relit(scaled(resample(batch["crop"].float(), matrices, _CROP_SIDE))))
        weights = _cell_weights(resample(batch["mask"][:, None].float(), matrices, _CROP_SIDE))
        return functional.cross_entropy((scores * weights).sum((2, 3)), labels, label_smoothing=LABEL_SMOOTHING)

    def probabilities(self, batch: dict[str, Tensor]) -> Array:
        scores = self.forward(scaled(batch["crop"])) * _cell_weights(batch["mask"][:, None].float())
        return scores.sum((2, 3)).softmax(1).cpu().numpy()

    def fit(self, lesson: Lesson) -> None:
        super().fit(lesson)
        self.frozen.fit(lesson)

    def predict(self, examples: Arrays) -> Array:
        return _blended(super().predict(examples), self.frozen.predict(examples))

    @torch.no_grad()
    def classify(self, scene: Scene, objects: Array) -> Array:
        image = scaled(network_input(scene.pixels[..., self.bands], self.device, 16))
        turns = [self.forward(image.rot90(turn, (2, 3)).contiguous(memory_format=torch.channels_last)).rot90(-turn, (2, 3)) for turn in range(4)]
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


def _cell_weights(masks: Tensor) -> Tensor:
    """How much of the object each of the network's output cells holds."""
    cells = functional.avg_pool2d(masks, 3, DenseClassifier.stride, 1)
    return cells / cells.sum((2, 3), keepdim=True).clamp_min(1e-6)


def _blended(network: Array, frozen: Array) -> Array:
    return softmax(_NETWORK_WEIGHT * np.log(network + 1e-6) + (1 - _NETWORK_WEIGHT) * np.log(frozen))
