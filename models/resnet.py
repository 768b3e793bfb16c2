"""ResNet-50's body, with the layer names that timm's and torchvision's weights share."""

import torch
from torch import Tensor, nn

_MEAN, _DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)


class _Bottleneck(nn.Module):
    def __init__(self, inputs: int, width: int, stride: int) -> None:
        super().__init__()
        self.conv1, self.bn1 = nn.Conv2d(inputs, width, 1, bias=False), nn.BatchNorm2d(width)
        self.conv2, self.bn2 = nn.Conv2d(width, width, 3, stride, 1, bias=False), nn.BatchNorm2d(width)
        self.conv3, self.bn3 = nn.Conv2d(width, 4 * width, 1, bias=False), nn.BatchNorm2d(4 * width)
        nn.init.zeros_(self.bn3.weight)  # from scratch, each block starts as the identity
        self.downsample: nn.Module = nn.Identity()
        if inputs != 4 * width:
            self.downsample = nn.Sequential(
                nn.Conv2d(inputs, 4 * width, 1, stride, bias=False), nn.BatchNorm2d(4 * width)
            )

    def forward(self, x: Tensor) -> Tensor:
        y = self.bn2(self.conv2(self.bn1(self.conv1(x)).relu())).relu()
        return (self.bn3(self.conv3(y)) + self.downsample(x)).relu()


class ResNet50(nn.Module):
    """ResNet-50 without its classifier. Takes three bands in -1..1, and returns the map of each of its four layers."""

    def __init__(self) -> None:
        super().__init__()
        self.conv1, self.bn1 = nn.Conv2d(3, 64, 7, 2, 3, bias=False), nn.BatchNorm2d(64)
        self.channels = [256, 512, 1024, 2048]
        for index, (inputs, blocks) in enumerate(zip([64, *self.channels], (3, 4, 6, 3), strict=False)):
            width = 64 << index
            rest = (_Bottleneck(4 * width, width, 1) for _ in range(blocks - 1))
            self.add_module(f"layer{index + 1}", nn.Sequential(_Bottleneck(inputs, width, 2 if index else 1), *rest))

    def forward(self, x: Tensor) -> list[Tensor]:
        mean, deviation = (torch.tensor(values, device=x.device)[:, None, None] for values in (_MEAN, _DEVIATION))
        x, maps = nn.functional.max_pool2d(self.bn1(self.conv1(((x + 1) / 2 - mean) / deviation)).relu(), 3, 2, 1), []
        for index in range(4):
            maps.append(x := self.get_submodule(f"layer{index + 1}")(x))
        return maps
