"""Cutting and resizing square patches in batches, on the device."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..core.arrays import Array, PixelPlaces, Rows, Sizes


@dataclass(frozen=True)
class Placement(Rows):
    """Where the patches of some objects lie.

    Up to P patches per object: `centres` (objects, P, 2) as (row, column), and `sides` (objects, P, views).

    An object's first `counts` patches are real.
    """

    centres: Array
    sides: Array
    counts: Array


def resample(images: Tensor, matrices: Tensor, size: int, mode: str = "bilinear") -> Tensor:
    """Apply one (2, 3) matrix per image, in coordinates from -1 to 1. Beyond its edges an image is mirrored."""
    steps = (2 * torch.arange(size, device=images.device) + 1) / size - 1
    x, y, shift = matrices[:, None, None].unbind(4)
    grid = x * steps[:, None] + (y * steps[:, None, None] + shift)
    return functional.grid_sample(images, grid, mode, padding_mode="reflection", align_corners=False)


def on_pixel_grid(centres: PixelPlaces, side: int) -> PixelPlaces:
    """The nearest centres at which squares of this side hold whole pixels, so that cutting them blurs nothing."""
    reach = (side - 1) / 2
    return np.floor(centres - reach + 0.5) + reach


def cut(image: Tensor, centres: PixelPlaces, sides: Sizes, size: int) -> Tensor:
    """Squares of a float (1, bands, rows, columns) image, as (patches, bands, size, size) bytes."""
    rows, columns = image.shape[2:]
    place, side = (torch.as_tensor(values, dtype=torch.float32).to(image.device) for values in (centres, sides))
    matrices = torch.zeros(len(side), 2, 3, device=image.device)
    matrices[:, 0, 0], matrices[:, 0, 2] = side / columns, (2 * place[:, 1] + 1) / columns - 1
    matrices[:, 1, 1], matrices[:, 1, 2] = side / rows, (2 * place[:, 0] + 1) / rows - 1
    return resample(image.expand(len(side), -1, -1, -1), matrices, size).round_().to(torch.uint8)


def scaled(patches: Tensor, size: int | None = None) -> Tensor:
    """Bytes as the networks take them: in -1..1, channels last, and resized to `size`."""
    values = (patches.float() - 127) / 128
    if size and size != values.shape[2]:
        values = functional.interpolate(values, (size, size), mode="bilinear")
    return values.contiguous(memory_format=torch.channels_last)
