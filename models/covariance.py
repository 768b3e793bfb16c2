"""Second-order statistics of a feature map (Li et al. 2022, III-B)."""

import torch
from torch import Tensor, nn


def covariance(x: Tensor) -> Tensor:
    """Covariance pooling: (batch, channels, rows, columns) to (batch, channels, channels)."""
    centred = x.flatten(2) - x.mean((2, 3))[..., None]
    return centred @ centred.transpose(1, 2) / centred.shape[2]


def newton_schulz(matrices: Tensor, steps: int = 5) -> Tensor:
    """Approximate square roots. Dividing by the trace makes the iteration converge; the end compensates for it."""
    trace = matrices.diagonal(dim1=1, dim2=2).sum(1)[:, None, None] + 1e-8
    identity = torch.eye(matrices.shape[1], dtype=matrices.dtype, device=matrices.device)
    root, inverse = matrices / trace, identity
    for _ in range(steps):
        factor = 1.5 * identity - 0.5 * inverse @ root
        root, inverse = root @ factor, factor @ inverse
    return root * trace.sqrt()


class CovarianceAttention(nn.Module):
    """Each row of the covariance's square root becomes the weight of its channel (eq. 19)."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.norm = nn.BatchNorm1d(channels)
        self.rows = nn.Conv1d(channels, channels, channels, groups=channels)

    def forward(self, x: Tensor) -> Tensor:
        with torch.autocast(x.device.type, enabled=False):  # the iteration drifts in 16 bits
            weights = torch.sigmoid(torch.relu(self.rows(self.norm(newton_schulz(covariance(x.float()))))))
        return x * weights[..., None]
