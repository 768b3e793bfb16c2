"""DINOv2's network, loaded once per device for all tiles' threads, in the arithmetic that is fastest there."""

import functools
import threading

import torch

from ....common import weights
from ....models import eight_bit
from ....models.dinov2 import Dinov2
from ...core import devices
from ...core.arrays import Array, Pixels

_LOADING = threading.Lock()


def arithmetic(device: str) -> str:
    """The device and the number type that DINOv2 runs in. The tokens differ a little between them."""
    resolved = devices.resolve(device)
    return f"{resolved.name}, {'int8' if _in_eight_bits(resolved) else resolved.dtype}"


def tokens(window: Pixels, device: str) -> Array:
    """The (rows, columns, channels) tokens of a window of three bands."""

    def encoded() -> Array:
        resolved = devices.resolve(device)
        with _LOADING:
            network = _network(resolved.name, resolved.dtype, _in_eight_bits(resolved))
        with torch.inference_mode():
            found: torch.Tensor = network(torch.from_numpy(window).to(resolved.name))
        return found.float().cpu().numpy()

    return devices.running(device, encoded)


def _in_eight_bits(device: devices.Device) -> bool:
    return not device.is_gpu and device.half is None and eight_bit.is_available()


@functools.cache
def _network(device: str, dtype: torch.dtype, in_eight_bits: bool) -> Dinov2:
    network = Dinov2(weights.folder("dinov2")).to(device, dtype)
    if in_eight_bits:
        eight_bit.convert(network)
    return network
