"""Methods whose network classifies square patches: a sampler places them, and a fusion rule joins their answers."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from .. import devices
from ..arrays import Array
from ..patches import augmentation, fusion
from ..patches.cutting import Placement, cut, resample, scaled
from ..tiling.store import Arrays
from ..tiling.survey import Scene
from .base import join
from .network import LABEL_SMOOTHING, Network

_MAX_KEPT_SIDE = 112  # larger network inputs are enlarged from this, batch by batch


class PatchNetwork(Network):
    """An example holds `view0`, `view1`... as (patches, bands, side, side) bytes, `count`, and perhaps `features`."""

    @property
    @abstractmethod
    def input_sides(self) -> list[int]:
        """The side in which the network takes each view."""

    @abstractmethod
    def place(self, scene: Scene, objects: Array) -> Placement: ...

    def object_features(self, scene: Scene, objects: Array) -> Array | None:
        return None

    def describe(self, scene: Scene, objects: Array) -> Arrays:
        return join(
            [
                {name: values.cpu().numpy() for name, values in batch.items()}
                for batch in self._batches(scene, objects, 64)
            ]
        )

    @torch.no_grad()
    def classify(self, scene: Scene, objects: Array) -> Array:
        def in_batches(size: int) -> Array:
            return np.concatenate([self.probabilities(batch) for batch in self._batches(scene, objects, size)])

        return devices.shrinking(in_batches, (4 if self.recipe.quick else 1) * self.schedule().batch)[0]

    def _batches(self, scene: Scene, objects: Array, size: int) -> Iterator[dict[str, Tensor]]:
        placement, features, device = self.place(scene, objects), self.object_features(scene, objects), self.device.name
        image = torch.from_numpy(scene.pixels[..., self.bands]).to(device).permute(2, 0, 1)[None].float()
        for start in range(0, len(objects), size):
            part = placement[start : start + size]
            real = np.arange(part.centres.shape[1]) < part.counts[:, None]
            batch = self.tensors(
                {"count": part.counts} | ({} if features is None else {"features": features[start : start + size]})
            )
            for view, side in enumerate(min(side, _MAX_KEPT_SIDE) for side in self.input_sides):
                batch[f"view{view}"] = patches = torch.zeros(
                    (*real.shape, len(self.bands), side, side), dtype=torch.uint8, device=device
                )
                patches[torch.from_numpy(real).to(device)] = cut(
                    image, part.centres[real], part.sides[real][:, view], side
                )
            yield batch

    def training_views(self, views: list[Tensor]) -> list[Tensor]:
        """The views of one patch per object that go into the network together."""
        return views

    def loss(self, batch: dict[str, Tensor], labels: Tensor) -> Tensor:
        count, device = len(labels), labels.device
        which = torch.arange(count, device=device), (torch.rand(count).to(device) * batch["count"]).long()
        views = self.training_views([batch[f"view{view}"][which] for view in range(len(self.input_sides))])
        matrices = augmentation.random_matrices(count).to(device)
        inputs = [
            augmentation.relit(scaled(resample(view.float(), matrices, side)))
            for view, side in zip(views, self.input_sides, strict=False)
        ]
        scores = self.forward(*inputs, *([batch["features"]] if "features" in batch else []))
        targets = labels if scores.ndim == 2 else labels[:, None].expand(-1, scores.shape[2])
        return functional.cross_entropy(
            scores, targets, label_smoothing=0 if self.schedule().settled else LABEL_SMOOTHING
        )

    def patch_probabilities(self, inputs: list[Tensor]) -> Array:
        return self.forward(*inputs).softmax(1).cpu().numpy()

    def probabilities(self, batch: dict[str, Tensor]) -> Array:
        real = torch.arange(batch["view0"].shape[1], device=batch["count"].device) < batch["count"][:, None]
        inputs = [scaled(batch[f"view{view}"][real], side) for view, side in enumerate(self.input_sides)]
        if "features" in batch:
            inputs.append(batch["features"][real.nonzero()[:, 0]])
        answers = np.zeros((*real.shape, self.classes), np.float32)
        answers[real.cpu().numpy()] = self.patch_probabilities(inputs)
        return fusion.vote(answers, batch["count"].cpu().numpy())
