"""DINOv2's network, loaded once per device for all tiles' threads, in the arithmetic that is fastest there."""

import functools
import threading

import torch

from ....common import weights
from ....models import eight_bit
from ....models.dinov2 import Dinov2
from ...core import devices
from ...core.arrays import Array, Pixels
from .arithmetic import in_eight_bits

_LOADING = threading.Lock()


def tokens(window: Pixels, device: str) -> Array:
    """The (rows, columns, channels) tokens of a window of three bands."""

    def encoded() -> Array:
        resolved = devices.resolve(device)
        with _LOADING:
            network = _network(resolved.name, resolved.dtype, in_eight_bits(resolved))
        with torch.inference_mode():
            found: torch.Tensor = network(torch.from_numpy(window).to(resolved.name))
        return found.float().cpu().numpy()

    return devices.running(device, encoded)


@functools.cache
def _network(device: str, dtype: torch.dtype, eight_bits: bool) -> Dinov2:
    network = Dinov2(weights.folder("dinov2")).to(device, dtype)
    if eight_bits:
        eight_bit.convert(network)
    return network
