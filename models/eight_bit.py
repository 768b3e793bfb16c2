"""Linear layers that multiply in 8-bit integers, which x86 processors do about twice as fast as floats."""

import functools

import torch
from torch import Tensor, nn

# Without VNNI, the processor adds two products in 16 bits. Weights of 7 bits cannot overflow that sum.
_LARGEST_WEIGHT = 63
_LARGEST_INPUT = 255
_TOLERANCE = 0.05


class EightBitLinear(nn.Module):
    """A stand-in for a trained `nn.Linear` with a bias, for inference on oneDNN.

    Each input row is rounded on its own scale. One scale for all rows would be ruined by a transformer's register
    tokens, whose values are many times larger than the others'.
    """

    def __init__(self, linear: nn.Linear) -> None:
        super().__init__()
        weight = linear.weight.detach()
        self._scales = weight.abs().amax(1).clamp_min(1e-12) / _LARGEST_WEIGHT
        rounded = (weight / self._scales[:, None]).round()
        self._packed = torch.ops.onednn.qlinear_prepack(rounded.to(torch.int8), None)
        self._zero_points = torch.zeros(len(weight), dtype=torch.long)
        rounding_error = (rounded * self._scales[:, None] - weight).sum(1)
        self._corrections = torch.stack([weight.sum(1), linear.bias.detach(), rounding_error])

    def forward(self, x: Tensor) -> Tensor:
        rows = x.flatten(0, -2)
        low = rows.amin(1, keepdim=True)
        step = (rows.amax(1, keepdim=True) - low).clamp_min_(1e-6) / _LARGEST_INPUT
        levels = torch.addcmul(0.5 - low / step, rows, 1 / step).to(torch.uint8)
        product = torch.ops.onednn.qlinear_pointwise(
            levels, 1.0, 0, self._packed, self._scales, self._zero_points, None, 1.0, 0, torch.float32, "none", [], ""
        )
        # One small product adds back each row's lowest value, adds the bias, and removes the mean rounding error.
        factors = torch.cat([low, torch.ones_like(low), low - rows.mean(1, keepdim=True)], 1)
        return product.mul_(step).addmm_(factors, self._corrections).view(*x.shape[:-1], -1)


@functools.cache
def is_available() -> bool:
    """Whether this processor has AVX2, and this build of PyTorch gives right answers in 8 bits on it."""
    if not torch.cpu.get_capabilities().get("avx2"):
        return False
    generator = torch.Generator().manual_seed(0)
    linear = nn.Linear(64, 32, device="meta")
    linear.weight = nn.Parameter(torch.randn(32, 64, generator=generator))
    linear.bias = nn.Parameter(torch.randn(32, generator=generator))
    inputs = torch.randn(16, 64, generator=generator)
    try:
        with torch.inference_mode():
            expected = linear(inputs)
            return bool((EightBitLinear(linear)(inputs) - expected).norm() < _TOLERANCE * expected.norm())
    except (AttributeError, RuntimeError):  # the operators are missing, or have changed
        return False


def convert(network: nn.Module) -> None:
    """Replace every linear layer of `network`."""
    for name, module in list(network.named_modules()):
        if isinstance(module, nn.Linear):
            network.set_submodule(name, EightBitLinear(module))
