"""The pretrained encoder's maps of a whole image, for pooling over regions other than objects."""

import numpy as np
import torch

from ..core import feedback
from ..core.arrays import Array, Pixels
from .encoder import FrozenEncoder


@torch.inference_mode()
def encoder_maps(colour: Pixels, encoder: FrozenEncoder, zoom: int = 1) -> list[tuple[Array, int]]:
    """Each stage's (rows, columns, channels) map of the image enlarged, with its stride in the image's own pixels."""
    with feedback.timed("encoder"):
        levels = zip(*encoder.run(colour, zoom), strict=True)
        maps = [
            sum(output[0].permute(1, 2, 0).float().cpu().numpy() for output in level) / len(level) for level in levels
        ]
    return [(np.asarray(output), stride // zoom) for output, stride in zip(maps, encoder.strides, strict=True)]
