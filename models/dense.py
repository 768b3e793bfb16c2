"""The encoder with a light top-down head that gives class scores for every second pixel."""

from torch import Tensor, nn
from torch.nn import functional

from .encoder import Encoder

_WIDTH = 32


class DenseClassifier(nn.Module):
    """A network that classifies every second pixel.

    Takes images whose sides are one more than a multiple of 16; output cell (i, j) is centred on pixel (2i, 2j).
    """

    stride = 2

    def __init__(self, bands: int, classes: int) -> None:
        super().__init__()
        self.body = Encoder(5, bands)
        self.laterals = nn.ModuleList(
            nn.Sequential(nn.Conv2d(channels, _WIDTH, 1, bias=False), nn.BatchNorm2d(_WIDTH))
            for channels in self.body.channels
        )
        self.mix = nn.Sequential(nn.ReLU(), nn.Conv2d(_WIDTH, _WIDTH, 3, padding=1, bias=False), nn.BatchNorm2d(_WIDTH))
        self.scores = nn.Sequential(nn.ReLU(), nn.Conv2d(_WIDTH, classes, 1))

    def forward(self, x: Tensor) -> Tensor:
        finest, *others = (lateral(level) for lateral, level in zip(self.laterals, self.body(x), strict=True))
        merged = others.pop()
        for level in reversed(others):
            merged = level + _enlarged(merged, level)
        return self.scores(finest + _enlarged(self.mix(merged), finest))


def _enlarged(coarse: Tensor, like: Tensor) -> Tensor:
    return functional.interpolate(coarse, like.shape[2:], mode="bilinear", align_corners=True)
