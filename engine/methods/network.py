"""What all methods with a trained network share: building, training, storing and restoring it."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from ...models.encoder import Encoder
from .. import devices, pretrained, reporting
from ..arrays import Array
from ..imagery import bands
from ..tiling.store import Arrays
from ..training import loop
from .base import Lesson, Method, checked, take

LABEL_SMOOTHING = 0.05
_PREFIX = "network."


def _ready(network: nn.Module) -> nn.Module:
    return network.eval().to(memory_format=torch.channels_last)  # type: ignore[call-overload]


class Network(Method):
    trains_network = True
    _network: nn.Module | None = None

    @abstractmethod
    def build(self) -> nn.Module:
        """The untrained network. A part called `body` may be pretrained."""

    @abstractmethod
    def schedule(self) -> loop.Schedule: ...

    @abstractmethod
    def loss(self, batch: dict[str, Tensor], labels: Tensor) -> Tensor:
        """Of a batch of examples, augmented."""

    @abstractmethod
    def probabilities(self, batch: dict[str, Tensor]) -> Array: ...

    @property
    def device(self) -> devices.Device:
        return devices.resolve(self.run.device)

    @cached_property
    def bands(self) -> list[int]:
        """Colour first, where pretrained filters expect it, then the other key bands."""
        colour = bands.colour_bands(self.roles)
        return colour + [band for band in bands.key_bands(self.roles) if band not in colour]

    @property
    def network(self) -> nn.Module:
        if self._network is None:
            network = self.build()
            self._pretrain(getattr(network, "body", None))
            self._network = _ready(network)
        # A cluster's worker may have another device than the machine that trained it.
        on_device = next(self._network.parameters()).device.type == self.device.name
        return self._network if on_device else self._network.to(self.device.name)

    def _pretrain(self, body: nn.Module | None) -> None:
        if isinstance(body, Encoder):
            body.load_imagenet(pretrained.shipped_state())
            reporting.log("Training starts from the ImageNet weights of the shipped encoder.")
            return
        name = "GoogLeNet" if self.recipe.method == "osa-cnn" else "ResNet-50"
        if body is not None and (self.run.weights or self.run.download_weights):
            path = (
                Path(self.run.weights) if self.run.weights else pretrained.download(pretrained.TORCHVISION_URLS[name])
            )
            pretrained.load_torchvision(body, path, name)
            reporting.log(f"Training starts from the ImageNet weights in {path.name}.")
        else:
            reporting.log(
                "Training starts from scratch" + (f": no ImageNet weights were given for {name}." if body else ".")
            )

    def tensors(self, examples: Arrays) -> dict[str, Tensor]:
        return {name: torch.from_numpy(values).to(self.device.name) for name, values in examples.items()}

    def forward(self, *inputs: Tensor) -> Tensor:
        with self.device.autocast():
            return self.network(*inputs).float()

    def fit(self, lesson: Lesson) -> None:
        going_on, schedule = self._network is not None, self.schedule()
        torch.manual_seed(self.run.seed + going_on)

        def loss_of(rows: Array) -> Tensor:
            return self.loss(
                self.tensors(take(lesson.examples, rows)),
                torch.from_numpy(lesson.labels[rows]).long().to(self.device.name),
            )

        def held_out_loss(held: Lesson) -> float:
            own = Network.predict(self, held.examples)  # without what a subclass blends in
            return float(-np.log(own[np.arange(len(held.labels)), held.labels] + 1e-3).mean())

        schedule = replace(schedule, steps=self.run.steps or schedule.steps)
        loop.train(self.network, schedule, lesson, self.device, loss_of, held_out_loss, going_on)

    @torch.no_grad()
    def predict(self, examples: Arrays) -> Array:
        count = len(next(iter(examples.values())))

        def in_batches(size: int) -> Array:
            return np.concatenate(
                [
                    self.probabilities(self.tensors(take(examples, np.s_[at : at + size])))
                    for at in range(0, count, size)
                ]
            )

        return devices.shrinking(in_batches, self.schedule().batch)[0]

    def state(self) -> Arrays:
        return {
            _PREFIX + name: value.cpu().numpy()
            for name, value in self.network.state_dict().items()
            if value.is_floating_point()
        }

    def restore(self, state: Arrays) -> None:
        network = self.build()
        for name, own in network.state_dict().items():
            if own.is_floating_point():
                own.copy_(torch.from_numpy(checked(state, _PREFIX + name, np.float32, *own.shape).copy()))
        self._network = _ready(network)

    def go_on_from(self, earlier: "Network") -> None:
        torch.manual_seed(self.run.seed)
        network, learnt = self.build(), earlier.network.state_dict()
        for name, own in network.state_dict().items():
            if own.ndim:  # new classes add rows to the last layers
                own[: len(learnt[name])] = learnt[name]
        self._network = _ready(network)
