"""The small DenseNet that EMMCNN runs on each window (Zhang et al. 2020)."""

import torch
from torch import Tensor, nn

_GROWTH, _FIRST_FILTERS, _BOTTLENECK, _BLOCKS = 12, 24, 48, 4


def _unit(inputs: int, outputs: int, kernel: int) -> nn.Sequential:
    return nn.Sequential(
        nn.BatchNorm2d(inputs), nn.ReLU(True), nn.Conv2d(inputs, outputs, kernel, padding=kernel // 2, bias=False)
    )


class _DenseLayer(nn.Module):
    def __init__(self, inputs: int, dropout: float) -> None:
        super().__init__()
        self.grow = nn.Sequential(_unit(inputs, _BOTTLENECK, 1), _unit(_BOTTLENECK, _GROWTH, 3), nn.Dropout(dropout))

    def forward(self, x: Tensor) -> Tensor:
        return torch.cat([x, self.grow(x)], 1)


class DenseNet(nn.Module):
    """A DenseNet of four blocks. Returns a pooled vector of `channels` numbers."""

    def __init__(self, bands: int, depth: int, dropout: float) -> None:
        super().__init__()
        layers: list[nn.Module] = [nn.Conv2d(bands, _FIRST_FILTERS, 3, padding=1, bias=False)]
        channels = _FIRST_FILTERS
        for block in range(_BLOCKS):
            if block:
                layers += [_unit(channels, channels // 2, 1), nn.AvgPool2d(2)]
                channels //= 2
            layers += [_DenseLayer(channels + index * _GROWTH, dropout) for index in range(depth)]
            channels += depth * _GROWTH
        self.layers, self.channels = nn.Sequential(*layers, nn.BatchNorm2d(channels), nn.ReLU()), channels

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(x).mean((2, 3))
