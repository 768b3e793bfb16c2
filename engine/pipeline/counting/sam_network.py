"""SAM's network, loaded once per device for all tiles' threads, in the arithmetic that is fastest there."""

import functools
import importlib.util
import threading

import numpy as np
import torch

from ....common import weights
from ....common.errors import SETUP_ADVICE, SetupError, WeightsError
from ....models import eight_bit, sam
from ...core import devices, feedback
from ...core.arrays import Array, Pixels
from ...core.grid import Box
from ...instances.masks import Masks
from ...methods.encoders.arithmetic import in_eight_bits

_LOADING = threading.Lock()
# The cells that the decoder takes at once. On a CPU, a batch should stay in the processor's cache.
_CPU_CELLS, _GPU_CELLS = 2400, 40_000


def require() -> None:
    """Raise an error with the remedy if SAM cannot run here."""
    if importlib.util.find_spec("transformers") is None:
        raise SetupError(f"Counting needs the library 'transformers', which is not installed. {SETUP_ADVICE}")
    try:
        weights.folder("sam")
    except WeightsError as error:
        raise WeightsError(f"Counting needs SAM 2.1. {error}") from None


def encode(window: Pixels, device: str) -> Array:
    """The (rows, columns, channels) cells of a window of three bands."""

    def encoded() -> Array:
        resolved = devices.resolve(device)
        network = _network(resolved)
        with torch.inference_mode(), resolved.autocast(), feedback.timed("sam encoder"):
            return network.encode(torch.from_numpy(window).to(resolved.name)).float().cpu().numpy()

    return devices.running(device, encoded)


def decode(cells: Array, box: Box, prompts: Array, side: int, device: str) -> Masks:
    """Four masks for each of the (n, 2) points or (n, 4) boxes, which are x and y in the image's pixels.

    `cells` cover `box`. The decoder sees only `side` x `side` cells around a prompt, which makes it many times faster.
    """
    prompts = prompts - np.tile(box[1::-1], prompts.shape[1] // 2) * sam.CELL_PIXELS
    middles = prompts.reshape(len(prompts), prompts.shape[1] // 2, 2).mean(axis=1)[:, ::-1] / sam.CELL_PIXELS
    corners = np.floor(middles - side / 2 + 0.5).astype(int).clip(0, np.subtract(cells.shape[:2], side))
    local = (prompts - np.tile(corners[:, ::-1], prompts.shape[1] // 2) * sam.CELL_PIXELS).astype(np.float32)
    logits = np.empty((len(prompts), 4, 4 * side, 4 * side), np.float32)
    quality = np.empty((len(prompts), 4), np.float32)

    def in_batches(size: int) -> None:
        resolved = devices.resolve(device)
        network, embedding = _network(resolved), torch.from_numpy(cells).to(resolved.name)
        with torch.inference_mode(), feedback.timed("sam decoder"):
            for part in (slice(start, start + size) for start in range(0, len(prompts), size)):
                crops = torch.stack([embedding[top : top + side, left : left + side] for top, left in corners[part]])
                answers = network.decode(crops, torch.from_numpy(local[part]).to(resolved.name))
                logits[part], quality[part] = (answer.cpu().numpy() for answer in answers)

    def decoded() -> None:
        at_once = _GPU_CELLS if devices.resolve(device).is_gpu else _CPU_CELLS
        devices.shrinking(in_batches, max(at_once // side**2, 1))

    devices.running(device, decoded)
    return Masks(
        logits.reshape(-1, *logits.shape[2:]),
        np.repeat((corners + box[:2]) * 4, 4, axis=0),
        quality.ravel(),
    )


def _network(device: devices.Device) -> sam.Sam:
    with _LOADING:
        return _load(device.name, in_eight_bits(device))


@functools.cache
def _load(device: str, eight_bits: bool) -> sam.Sam:
    require()
    network = sam.Sam(sam.pretrained(weights.folder("sam"))).to(device)
    if eight_bits:
        # The first two stages are narrow, so rounding their inputs would cost more time than it saves.
        eight_bit.convert(network.body.vision_encoder.backbone.blocks[3:])
    return network
