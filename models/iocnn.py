"""IOCNN's network: first-order and second-order branches on one body (Li et al. 2022, III-B)."""

import torch
from torch import Tensor, nn

from .attention import Cbam
from .covariance import CovarianceAttention
from .encoder import Encoder
from .resnet import ResNet50


class IocnnNetwork(nn.Module):
    """IOCNN's network.

    Takes one or two three-band composites stacked as channels, and averages the body's maps of them.
    """

    def __init__(self, body: ResNet50 | Encoder, classes: int) -> None:
        super().__init__()
        # The paper does not say how wide the second branch is; 128 gives its number of parameters.
        channels, width = body.channels[-1], 128 if isinstance(body, ResNet50) else 32
        self.body = body
        self.norm = nn.BatchNorm2d(channels) if isinstance(body, Encoder) else nn.Identity()
        self.first_order = nn.Linear(channels, classes)
        self.enhance = nn.Sequential(
            nn.Conv2d(channels, width, 1, bias=False),
            nn.BatchNorm2d(width),
            nn.ReLU(),
            Cbam(width),
            CovarianceAttention(width),
        )
        self.second_order = nn.Linear(width, classes)

    def forward(self, patch: Tensor) -> Tensor:
        composites = torch.cat(patch.split(3, dim=1)).contiguous(memory_format=torch.channels_last)
        features = self.norm(self.body(composites)[-1].unflatten(0, (-1, len(patch))).mean(0))
        return torch.maximum(
            self.first_order(features.mean((2, 3))), self.second_order(self.enhance(features).mean((2, 3)))
        )
