"""EMMCNN's fusion of several windows' DenseNets with object features (Zhang et al. 2020)."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from .densenet import DenseNet

_CODE = 32


class AttentionWeighting(nn.Module):
    """Multiplies each of m vectors by one plus a gate, which sees a weighted sum of each.

    The sums start as means, and stay so unless they are `learnt`.
    """

    def __init__(self, lengths: Sequence[int], *, learnt: bool) -> None:
        super().__init__()
        count = len(lengths)
        self.sums = nn.ParameterList(torch.full((length,), 1 / length) for length in lengths if learnt)
        self.gate = nn.Sequential(nn.Linear(count, 2 * count), nn.ReLU(), nn.Linear(2 * count, count), nn.Sigmoid())

    def forward(self, vectors: Sequence[Tensor]) -> Tensor:
        """The weighted vectors, end to end."""
        if self.sums:
            responses = torch.stack([vector @ weights for vector, weights in zip(vectors, self.sums, strict=True)], 1)
        else:
            responses = torch.stack(list(vectors), 1).mean(2)
        factors = (1 + self.gate(responses)).split(1, 1)
        return torch.cat([vector * factor for vector, factor in zip(vectors, factors, strict=True)], 1)


class EmmcnnNetwork(nn.Module):
    """EMMCNN's network. It takes one window per DenseNet, then the object features.

    In training it also returns each DenseNet's scores. `pooled` is the paper's fusion. Without it, the attention uses
    means and a dense layer replaces the pooling, which older model files need.
    """

    def __init__(self, networks: Sequence[DenseNet], features: int, classes: int, *, pooled: bool) -> None:
        super().__init__()
        windows, length = len(networks), networks[0].channels
        self.networks = nn.ModuleList(networks)
        # Each DenseNet's classifier. Model files store its weights under this name, so it cannot be renamed.
        self.own_scores = nn.ModuleList(nn.Linear(length, classes) for _ in networks)
        layers: list[nn.Module] = [AttentionWeighting([length] * windows, learnt=pooled)]
        for inputs, outputs in ((windows, 32), (32, 64), (64, 96), (96, 128)):
            layers += [
                nn.Conv1d(inputs, outputs, 3, padding=1, bias=False),
                nn.BatchNorm1d(outputs),
                nn.ReLU(),
                nn.MaxPool1d(2),
            ]
            length //= 2
        if pooled:
            layers += [nn.AdaptiveAvgPool1d(1), nn.Flatten()]
        else:
            layers += [nn.Flatten(), nn.Linear(128 * length, _CODE), nn.ReLU()]
        self.scales = nn.ModuleList(layers)
        self.objects = nn.Sequential(
            nn.BatchNorm1d(features), nn.Hardtanh(-5, 5), nn.Linear(features, _CODE), nn.ReLU()
        )
        lengths = (128 if pooled else _CODE, _CODE)
        self.head = nn.Sequential(
            AttentionWeighting(lengths, learnt=pooled),
            nn.Identity(),  # stored weights are named by their layer's position
            nn.Linear(sum(lengths), _CODE),
            nn.ReLU(),
            nn.Linear(_CODE, classes),
        )

    def forward(self, *inputs: Tensor) -> Tensor:
        vectors = [network(window) for network, window in zip(self.networks, inputs[:-1], strict=True)]
        attention, *layers = self.scales
        code = attention(vectors).unflatten(1, (len(vectors), -1))
        for layer in layers:
            code = layer(code)
        scores = self.head([code, self.objects(inputs[-1])])
        if not self.training:
            return scores
        return torch.stack([scores, *(head(vector) for head, vector in zip(self.own_scores, vectors, strict=True))], 2)
