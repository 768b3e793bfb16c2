"""BOBIC's small network (Fu et al. 2018)."""

from torch import nn


def bobic_network(bands: int, side: int, classes: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for inputs, width in ((bands, 32), (32, 64)):
        layers += [
            nn.Conv2d(inputs, width, 3, padding=1),
            nn.ReLU(True),
            nn.Conv2d(width, width, 3, padding=1),
            nn.ReLU(True),
        ]
        layers += [nn.MaxPool2d(2), nn.Dropout(0.2)]
    layers += [nn.Flatten(), nn.Linear(64 * (side // 4) ** 2, 512), nn.ReLU(), nn.Dropout(0.5)]
    for layer in layers:
        if isinstance(layer, nn.Conv2d | nn.Linear):
            nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
    return nn.Sequential(*layers, nn.Linear(512, classes))
