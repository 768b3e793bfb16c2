"""`check`: the same forward and backward pass on a device and on the CPU."""

import time

import torch
from torch import Tensor

from ...common.errors import SetupError
from ...models.dense import DenseClassifier
from ..core import devices, feedback
from ..io import pretrained
from ..io.outputs import Outputs
from . import Options, Result

_TOLERANCE, _HALF_TOLERANCE = 0.02, 0.25


def run(options: Options, outputs: Outputs | None = None) -> Result:
    device = devices.resolve(options["device"])
    devices.announce(options["device"])
    (expected, slow), (found, quick) = _passes(devices.Device("cpu", "")), _passes(device)
    difference = max(float((one - other).norm() / one.norm()) for one, other in zip(expected, found, strict=True))
    if not difference < (_HALF_TOLERANCE if device.half else _TOLERANCE):
        raise SetupError(
            f"{device.description} differs from the CPU's full-precision result by {difference:.0%}. "
            "Install a newer graphics driver and repeat the set-up, or choose the device 'cpu'."
        )
    feedback.log(f"A forward and a backward pass agree with the CPU at full precision to {difference:.1%}.")
    return {"device_name": device.description, "difference": difference, "speedup": slow / quick}


def _passes(device: devices.Device) -> tuple[list[Tensor], float]:
    """The scores and the last layer's gradient, and the seconds that a pass takes once warm."""
    torch.manual_seed(0)
    network = DenseClassifier(3, 4)
    network.body.load_imagenet(pretrained.shipped_state())
    network.to(device.name)
    images = torch.nn.functional.interpolate(torch.rand(8, 3, 9, 9) * 2 - 1, (97, 97), mode="bilinear").to(device.name)
    for _ in range(2):
        started = time.perf_counter()
        network.zero_grad()
        with device.autocast():
            scores = network(images.contiguous(memory_format=torch.channels_last)).float()
        scores.square().mean().backward()
        results = [scores.detach().cpu(), network.get_parameter("scores.1.weight").grad.cpu()]  # type: ignore[union-attr]
    return results, time.perf_counter() - started
