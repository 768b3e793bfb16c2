"""GoogLeNet's body, with the layer names of torchvision's weights, and a place for a block after each module."""

from collections import OrderedDict

import torch
from torch import Tensor, nn

# Widths of the 1 x 1 branch, of the two reductions and their 3 x 3 convolutions, and of the pooled branch.
_MODULES = {
    "3a": (64, 96, 128, 16, 32, 32),
    "3b": (128, 128, 192, 32, 96, 64),
    "4a": (192, 96, 208, 16, 48, 64),
    "4b": (160, 112, 224, 24, 64, 64),
    "4c": (128, 128, 256, 24, 64, 64),
    "4d": (112, 144, 288, 32, 64, 64),
    "4e": (256, 160, 320, 32, 128, 128),
    "5a": (256, 160, 320, 32, 128, 128),
    "5b": (384, 192, 384, 48, 128, 128),
}
_POOL_BEFORE = {"3a": 3, "4a": 3, "5a": 2}


def _unit(inputs: int, outputs: int, kernel: int, stride: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2, bias=False)
    return nn.Sequential(OrderedDict(conv=convolution, bn=nn.BatchNorm2d(outputs, 1e-3), relu=nn.ReLU(inplace=True)))


class _Inception(nn.Module):
    def __init__(self, inputs: int, widths: tuple[int, ...]) -> None:
        super().__init__()
        self.branch1 = _unit(inputs, widths[0], 1)
        self.branch2 = nn.Sequential(_unit(inputs, widths[1], 1), _unit(widths[1], widths[2], 3))
        self.branch3 = nn.Sequential(_unit(inputs, widths[3], 1), _unit(widths[3], widths[4], 3))
        self.branch4 = nn.Sequential(nn.MaxPool2d(3, 1, 1), _unit(inputs, widths[5], 1))

    def forward(self, x: Tensor) -> Tensor:
        return torch.cat([branch(x) for branch in self.children()], 1)


class GoogLeNet(nn.Module):
    """GoogLeNet without its classifier. Takes pixels in -1..1. `channels` are those of the nine modules."""

    def __init__(self, bands: int = 3) -> None:
        super().__init__()
        self.conv1, self.conv2, self.conv3 = _unit(bands, 64, 7, 2), _unit(64, 64, 1), _unit(64, 192, 3)
        self.channels = [widths[0] + widths[2] + widths[4] + widths[5] for widths in _MODULES.values()]
        for (name, widths), inputs in zip(_MODULES.items(), [192, *self.channels], strict=False):
            self.add_module(f"inception{name}", _Inception(inputs, widths))

    def forward(self, x: Tensor, after: nn.ModuleList | None = None) -> list[Tensor]:
        """The map after each module, passed through that module's block of `after`."""
        x, maps = self.conv3(self.conv2(nn.functional.max_pool2d(self.conv1(x), 3, 2, ceil_mode=True))), []
        for index, name in enumerate(_MODULES):
            if name in _POOL_BEFORE:
                x = nn.functional.max_pool2d(x, _POOL_BEFORE[name], 2, ceil_mode=True)
            x = self.get_submodule(f"inception{name}")(x)
            maps.append(x := after[index](x) if after else x)
        return maps
