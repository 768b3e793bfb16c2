"""Blocks that weigh a feature map's channels or places."""

import torch
from torch import Tensor, nn

_REDUCTION = 16


def _bottleneck(channels: int, bias: bool) -> nn.Sequential:
    narrow = max(channels // _REDUCTION, 4)
    return nn.Sequential(nn.Linear(channels, narrow, bias), nn.ReLU(), nn.Linear(narrow, channels, bias))


class SqueezeExcitation(nn.Module):
    """Hu et al. 2018. The gate is doubled and starts at one, so that inserting it does not upset pretrained weights."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.gate = _bottleneck(channels, bias=True)
        for parameter in self.gate[2].parameters():
            nn.init.zeros_(parameter)

    def forward(self, x: Tensor) -> Tensor:
        return x * (2 * torch.sigmoid(self.gate(x.mean((2, 3)))))[..., None, None]


class Cbam(nn.Module):
    """The convolutional block attention module (Woo et al. 2018): channels first, then places."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.channel = _bottleneck(channels, bias=False)
        self.spatial = nn.Conv2d(2, 1, 7, padding=3, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        x = x * torch.sigmoid(self.channel(x.mean((2, 3))) + self.channel(x.amax((2, 3))))[..., None, None]
        return x * torch.sigmoid(self.spatial(torch.cat([x.mean(1, keepdim=True), x.amax(1, keepdim=True)], 1)))
