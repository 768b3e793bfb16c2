"""Data augmentation: random rotations, flips, zooms and lighting for a batch of patches."""

import math

import torch
from torch import Tensor


def random_matrices(count: int, zoom: float = 1.0, shift: float = 0.0) -> Tensor:
    """Quarter turns and flips for all patches. Half also get any angle and a slight zoom, which blurs them."""
    free = (torch.rand(count) < 0.5) * (torch.rand(2, count) - 0.5)
    angle = (torch.randint(4, (count,)) + free[0]) * (math.pi / 2)
    cosine, sine = torch.stack([angle.cos(), angle.sin()]) * zoom * torch.exp(0.3 * free[1])
    flip, offset = 1 - 2 * torch.randint(2, (count,)), (2 * torch.rand(2, count) - 1) * shift
    return torch.stack([cosine * flip, -sine, offset[0], sine * flip, cosine, offset[1]], 1).reshape(count, 2, 3)


def relit(values: Tensor) -> Tensor:
    """Slightly other contrast and brightness, for patches in -1..1."""
    gain, offset = (torch.rand(2, len(values), 1, 1, 1) - 0.5).to(values.device).unbind()
    return values * (1 + 0.2 * gain) + 0.15 * offset
