"""MCNN's network: one branch per window, joined before the classifier (Chen and Ming 2019). The layers are ours."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn


def _branch(bands: int, side: int) -> tuple[nn.Sequential, int]:
    """Convolve and pool until the map is at most 4 cells wide. Also returns the length of the result."""
    layers: list[nn.Module] = []
    channels = bands
    while side > 4:
        width = 64 if layers else 32
        layers += [
            nn.Conv2d(channels, width, 3, padding=1, bias=False),
            nn.BatchNorm2d(width),
            nn.ReLU(True),
            nn.MaxPool2d(2, ceil_mode=True),
        ]
        channels, side = width, (side + 1) // 2
    return nn.Sequential(*layers, nn.Flatten()), channels * side * side


class McnnNetwork(nn.Module):
    """MCNN's network. It takes one window for each of the `sides`, in pixels."""

    def __init__(self, bands: int, sides: Sequence[int], classes: int) -> None:
        super().__init__()
        branches, lengths = zip(*(_branch(bands, side) for side in sides), strict=True)
        self.branches = nn.ModuleList(branches)
        self.head = nn.Sequential(
            nn.Dropout(0.2), nn.Linear(sum(lengths), 128), nn.ReLU(), nn.Dropout(0.2), nn.Linear(128, classes)
        )

    def forward(self, *windows: Tensor) -> Tensor:
        return self.head(torch.cat([branch(window) for branch, window in zip(self.branches, windows, strict=True)], 1))
