"""What all methods with a trained network share: building, training, storing and restoring it."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from ...common import weights
from ...models.encoder import Encoder
from ..core import bands, devices, feedback
from ..core.arrays import Array, NamedArrays, Probabilities, checked
from ..io import pretrained
from ..training import loop
from ..training.training_set import Examples, TrainingSet
from .base import Method

Answer = TypeVar("Answer")

LABEL_SMOOTHING = 0.05
_PREFIX, _RECORD = "network.", "training_record"


class TrainingRecord(NamedTuple):
    """How a network was trained, for the report."""

    pretrained: bool
    steps: int


class Network(Method[Examples]):
    """The base of all methods that train a neural network."""

    trains_network = True
    paper_body: ClassVar[str] = ""  # the title of the paper's network, whose ImageNet weights `body` can take
    _network: nn.Module | None = None
    _record: TrainingRecord | None = None  # None for a model file without a training record

    @abstractmethod
    def build(self) -> nn.Module:
        """The untrained network. A part called `body` may be pretrained."""

    @abstractmethod
    def schedule(self) -> loop.Schedule: ...

    @abstractmethod
    def loss(self, batch: Examples, labels: Tensor) -> Tensor:
        """The loss of a batch of examples, after augmentation."""

    @abstractmethod
    def probabilities(self, batch: Examples) -> Probabilities: ...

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
            self._record = TrainingRecord(self._pretrain(getattr(network, "body", None)), 0)
            self._network = devices.prepared(network)
        # A cluster's worker may have another device than the machine that trained it.
        with devices.GPU_TURN:
            on_device = next(self._network.parameters()).device.type == self.device.name
            return self._network if on_device else self._network.to(self.device.name)

    def _pretrain(self, body: nn.Module | None) -> bool:
        """Load ImageNet weights into `body`, and return whether there were any."""
        if isinstance(body, Encoder):
            body.load_imagenet(pretrained.shipped_state())
            feedback.log("Training starts from the ImageNet weights of the shipped encoder.")
            return True
        name = self.paper_body
        if body is not None and (self.run.weights or self.run.download_weights):
            # The program that started this worker has downloaded them, since only it knows QGIS's proxy.
            path = Path(self.run.weights or weights.file(weights.PAPER_BODIES[self.settings.method]))
            pretrained.load_body(body, path, name)
            feedback.log(f"Training starts from the ImageNet weights in {path}.")
            return True
        if body is None:
            feedback.log("Training starts from scratch.")
        else:
            feedback.warn(
                f"{name} is trained from scratch, but the paper starts from ImageNet weights, so expect a poorer map. "
                "Turn on 'Download ImageNet weights' (--download-weights), or choose the backbone 'encoder'."
            )
        return False

    @property
    def body_name(self) -> str:
        substitute = f"EfficientNet-Lite0 (in place of the paper's {self.paper_body})"
        return self.paper_body if self.settings.backbone == "paper" else substitute

    def details(self) -> list[str]:
        return self.training_in_words()

    def training_in_words(self) -> list[str]:
        if self._record is None:
            return []
        start, schedule = "ImageNet weights" if self._record.pretrained else "random weights", self.schedule()
        optimiser = "SGD" if schedule.optimiser == "sgd" else "AdamW"
        return [f"The network started from {start}, and was trained with {optimiser} for {self._record.steps:,} steps."]

    def tensor(self, values: Array) -> Tensor:
        return torch.from_numpy(values).to(self.device.name)

    def forward(self, *inputs: Tensor) -> Tensor:
        with self.device.autocast():
            scores: Tensor = self.network(*inputs)
        return scores.float()

    def fit(self, training: TrainingSet[Examples]) -> None:
        warm, schedule = self._network is not None, self.schedule()
        torch.manual_seed(self.run.seed + warm)

        def loss_of(rows: Array) -> Tensor:
            return self.loss(training.examples[rows], self.tensor(training.labels[rows]).long())

        def held_out_loss(held: TrainingSet[Examples]) -> float:
            probabilities = Network.predict(self, held.examples)  # without what a subclass blends in
            return float(-np.log(probabilities[np.arange(len(held.labels)), held.labels] + 1e-3).mean())

        before = len(training.history.training)
        schedule = replace(schedule, steps=self.run.steps or schedule.steps)
        devices.running(
            self.run.device,
            lambda: loop.train(self.network, schedule, training, self.device, loss_of, held_out_loss, warm),
        )
        if self._record:
            self._record = self._record._replace(steps=self._record.steps + len(training.history.training) - before)

    @torch.no_grad()
    def predict(self, examples: Examples) -> Probabilities:
        def in_batches(size: int) -> Probabilities:
            batches = (examples[start : start + size] for start in range(0, len(examples), size))
            return np.concatenate([self.probabilities(batch) for batch in batches])

        return self.in_batches(in_batches, self.schedule().batch)

    def in_batches(self, work: Callable[[int], Answer], size: int) -> Answer:
        """All work on the device goes through here, or through `devices.running`."""
        return devices.running(self.run.device, lambda: devices.shrinking(work, size)[0])

    def arrays(self) -> NamedArrays:
        with devices.GPU_TURN:
            learnt = self.network.state_dict().items()
            stored = {_PREFIX + name: value.cpu().numpy() for name, value in learnt if value.is_floating_point()}
        return stored | ({_RECORD: np.array(self._record, np.int32)} if self._record else {})

    def restore(self, stored: NamedArrays) -> None:
        if _RECORD in stored:
            was_pretrained, steps = checked(stored, _RECORD, np.int32, 2).tolist()
            self._record = TrainingRecord(bool(was_pretrained), steps)
        network = self.build()
        for name, tensor in network.state_dict().items():
            if tensor.is_floating_point():
                tensor.copy_(torch.from_numpy(checked(stored, _PREFIX + name, np.float32, *tensor.shape).copy()))
        self._network = devices.prepared(network)

    def warm_start(self, earlier: Self) -> None:
        torch.manual_seed(self.run.seed)
        network, learnt = self.build(), earlier.network.state_dict()
        self._record = earlier._record
        for name, tensor in network.state_dict().items():
            if tensor.ndim:  # new classes add rows to the last layers
                tensor[: len(learnt[name])] = learnt[name]
        self._network = devices.prepared(network)
