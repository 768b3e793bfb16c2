"""OSA-CNN's network: a body with squeeze and excitation after each of its modules (Wang et al. 2021)."""

from torch import Tensor, nn

from .attention import SqueezeExcitation
from .encoder import Encoder
from .googlenet import GoogLeNet


class OsaNetwork(nn.Module):
    """OSA-CNN's network, which classifies the pixels of one patch."""

    def __init__(self, body: GoogLeNet | Encoder, classes: int, squeeze_excitation: bool) -> None:
        super().__init__()
        self.body = body
        self.gates = nn.ModuleList(SqueezeExcitation(channels) for channels in body.channels if squeeze_excitation)
        # The encoder's last map comes without a normalisation of its own.
        norm = nn.BatchNorm1d(body.channels[-1]) if isinstance(body, Encoder) else nn.Identity()
        self.head = nn.Sequential(norm, nn.Dropout(0.2), nn.Linear(body.channels[-1], classes))

    def forward(self, patch: Tensor) -> Tensor:
        return self.head(self.body(patch, self.gates)[-1].mean((2, 3)))


class PooledOsaNetwork(nn.Module):
    """OSA-CNN's classifier for feature maps that are already averaged over a patch.

    That average is the squeeze step.
    """

    def __init__(self, features: int, classes: int, squeeze_excitation: bool) -> None:
        super().__init__()
        self.norm = nn.Sequential(nn.BatchNorm1d(features, affine=False), nn.Dropout(0.5))
        self.gate = SqueezeExcitation(features) if squeeze_excitation else nn.Identity()
        self.head = nn.Sequential(nn.Flatten(), nn.Linear(features, 128), nn.ReLU(), nn.Linear(128, classes))

    def forward(self, means: Tensor) -> Tensor:
        return self.head(self.gate(self.norm(means)[..., None, None]))
