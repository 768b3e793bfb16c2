"""The one training loop of all networks: class balance, a rate that warms up and decays, and early stopping."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ...common.errors import WorkerError
from ..core import devices, feedback
from ..core.arrays import Indexes
from .training_set import Examples, TrainingSet

_CHECKS, _PATIENCE = 10, 4
_WARM_UP = 0.1
_TIMED_STEPS = range(2, 8)


@dataclass(frozen=True)
class Schedule:
    """The number of steps, the batch size and the learning rate of a network's training.

    `pretrained_rate` is the share of the rate that a pretrained body gets. `settled` is a loss and a number of epochs:
    training stops once it has stayed under that loss for so long.
    """

    steps: int
    batch: int
    rate: float
    optimiser: str = "adam"
    decay: float = 0.01
    pretrained_rate: float = 1.0
    settled: tuple[float, int] | None = None


def _optimiser(network: nn.Module, schedule: Schedule, rate: float) -> torch.optim.Optimizer:
    body = [value for name, value in network.named_parameters() if name.startswith("body.")]
    rest = [value for name, value in network.named_parameters() if not name.startswith("body.")]
    groups: list[dict[str, Any]] = [{"params": rest}, {"params": body, "lr": rate * schedule.pretrained_rate}]
    if schedule.optimiser == "sgd":
        return torch.optim.SGD(groups, rate, momentum=0.9, weight_decay=schedule.decay)
    return torch.optim.AdamW(groups, rate, weight_decay=schedule.decay, fused=rest[0].device.type != "mps")


def train(
    network: nn.Module,
    schedule: Schedule,
    training: TrainingSet[Examples],
    device: devices.Device,
    loss_of: Callable[[Indexes], Tensor],
    held_out_loss: Callable[[TrainingSet[Examples]], float],
    warm: bool,
) -> None:
    """Train the network.

    `loss_of` gives the loss of some rows of the set, after augmentation. A `warm` network, which was trained before,
    gets a lower learning rate.
    """
    steps, batch = max(round(schedule.steps * training.step_share), 1), min(schedule.batch, 4 * len(training.labels))
    curve = training.history.training
    before = curve[-1][0] if curve else 0
    optimiser = _optimiser(network, schedule, schedule.rate * (0.4 if warm else 1))
    rates = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: min((step + 1) / (_WARM_UP * steps), 1) * (1 + math.cos(math.pi * step / steps)) / 2
    )
    scaler = torch.amp.GradScaler(device.name, enabled=device.half is torch.float16)
    chances = torch.from_numpy(1 / np.bincount(training.labels)[training.labels])

    def one_step(size: int) -> float:
        optimiser.zero_grad()
        loss = loss_of(torch.multinomial(chances, size, replacement=True).numpy())
        scaler.scale(loss).backward()
        scaler.unscale_(optimiser)
        nn.utils.clip_grad_norm_(network.parameters(), 5.0)
        scaler.step(optimiser)
        scaler.update()
        return loss.item()

    unsettled_at, started = 0, time.monotonic()
    for step in range(1, steps + 1):
        network.train()
        loss, batch = devices.shrinking(one_step, batch)
        if not math.isfinite(loss):
            raise WorkerError(
                f"Training broke down on {device.description}. Run 'Check GPU against CPU', or choose the device 'cpu'."
            )
        rates.step()
        curve.append((before + step, loss))
        recent = float(np.mean([value for _, value in curve[-10:]]))
        if step == _TIMED_STEPS.start:
            started = time.monotonic()
        if step == _TIMED_STEPS.stop and not before:
            each = (time.monotonic() - started) / len(_TIMED_STEPS)
            feedback.log(f"Training {schedule.steps:,} steps will take {feedback.duration(each * schedule.steps)}.")
        if step % max(steps // 100, 1) == 0:
            feedback.loss(before + step, schedule.steps, recent)
            feedback.progress(step / steps)
        if schedule.settled:
            unsettled_at = step if recent >= schedule.settled[0] else unsettled_at
            if (step - unsettled_at) * batch >= schedule.settled[1] * len(training.labels):
                feedback.log(f"Stopped early, at step {before + step}: the training loss has settled.")
                break
        if training.held_out and step % max(steps // _CHECKS, 20) == 0:
            network.eval()
            checks = training.history.held_out
            checks.append((step, held_out_loss(training.held_out)))
            if step > 0.6 * steps and np.argmin([value for _, value in checks]) < len(checks) - _PATIENCE:
                feedback.log(f"Stopped early, at step {step}: the held-out loss no longer falls.")
                break
    optimiser.zero_grad()
    network.eval()
