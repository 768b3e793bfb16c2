"""EMMCNN's fusion of several windows' DenseNets with object features (Zhang et al. 2020)."""

import torch
from torch import Tensor, nn

from .densenet import DenseNet

_CODE = 32


class _ChannelAttention(nn.Module):
    """Weighs the m channels of (batch, m, length) by one plus a gate."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.gate = nn.Sequential(
            nn.Linear(channels, 2 * channels), nn.ReLU(), nn.Linear(2 * channels, channels), nn.Sigmoid()
        )

    def forward(self, x: Tensor) -> Tensor:
        return x * (1 + self.gate(x.mean(2)))[..., None]


class EmmcnnNetwork(nn.Module):
    """Takes the windows, then the object features. In training it also returns each DenseNet's own scores."""

    def __init__(self, bands: int, windows: int, features: int, classes: int, depth: int, dropout: float) -> None:
        super().__init__()
        networks = [DenseNet(bands, depth, dropout) for _ in range(windows)]
        length = networks[0].channels
        self.networks = nn.ModuleList(networks)
        self.own_scores = nn.ModuleList(nn.Linear(length, classes) for _ in networks)
        layers: list[nn.Module] = [_ChannelAttention(windows)]
        for inputs, outputs in ((windows, 32), (32, 64), (64, 96), (96, 128)):
            layers += [
                nn.Conv1d(inputs, outputs, 3, padding=1, bias=False),
                nn.BatchNorm1d(outputs),
                nn.ReLU(),
                nn.MaxPool1d(2),
            ]
            length //= 2
        self.scales = nn.Sequential(*layers, nn.Flatten(), nn.Linear(128 * length, _CODE), nn.ReLU())
        self.objects = nn.Sequential(
            nn.BatchNorm1d(features), nn.Hardtanh(-5, 5), nn.Linear(features, _CODE), nn.ReLU()
        )
        self.head = nn.Sequential(
            _ChannelAttention(2), nn.Flatten(), nn.Linear(2 * _CODE, _CODE), nn.ReLU(), nn.Linear(_CODE, classes)
        )

    def forward(self, *inputs: Tensor) -> Tensor:
        vectors = [network(window) for network, window in zip(self.networks, inputs[:-1], strict=True)]
        scores = self.head(torch.stack([self.scales(torch.stack(vectors, 1)), self.objects(inputs[-1])], 1))
        if not self.training:
            return scores
        return torch.stack([scores, *(own(vector) for own, vector in zip(self.own_scores, vectors, strict=True))], 2)
