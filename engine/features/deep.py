"""The pretrained encoder, run once over a whole tile and averaged over each object."""

import functools
import threading

import numpy as np
import torch

from ...models.encoder import Encoder
from .. import devices, pretrained, reporting
from ..arrays import Array, Labels, Pixels
from ..imagery import bands
from ..segmentation.segmenters import select_bands
from ..tiling.survey import Scene
from .pooling import object_means

_LOADING = threading.Lock()
_BLOCK, _MARGIN = 1024, 64


@functools.cache
def _encoders(device: devices.Device) -> list[Encoder]:
    """Photographs have an up and aerial images do not: a second pass, turned, averages that bias away."""
    upright = Encoder(6).load_imagenet(pretrained.shipped_state()).eval()
    return [
        encoder.to(device.name, device.dtype, memory_format=torch.channels_last)  # type: ignore[call-overload]
        for encoder in (upright, upright.turned())
    ]


def network_input(pixels: Pixels, device: devices.Device, multiple: int) -> torch.Tensor:
    """A batch of one, mirrored out to sides of a multiple plus one so that a turned image has the same cells."""
    rows, columns = pixels.shape[:2]
    padded = np.pad(pixels, ((0, (1 - rows) % multiple), (0, (1 - columns) % multiple), (0, 0)), mode="symmetric")
    return torch.from_numpy(padded).to(device.name).permute(2, 0, 1)[None]


def deep_features(scene: Scene, wish: str, zoom: int = 1) -> Array:
    """One row per label. A `zoom` of 2 shows the encoder the image enlarged, which brings out small things."""
    device, count = devices.resolve(wish), scene.objects.count
    colour = select_bands(scene.pixels, bands.colour_bands(scene.roles))
    if zoom == 1:
        # The outer halo holds only the ends of a few large objects, which their other pixels describe.
        seen = (
            scene.tile.core.grown(scene.survey.segmenting.halo // 2)
            .clipped(scene.tile.window)
            .within(scene.tile.window)
        )
        return _pooled(colour[seen], np.ascontiguousarray(scene.labels[seen]), count, device, zoom)
    # An enlarged tile would need four times the memory, so it goes through in overlapping blocks.
    sums, side = np.zeros((count + 1, 1), np.float32), _BLOCK // zoom + _MARGIN
    for top in range(0, colour.shape[0], side):
        for left in range(0, colour.shape[1], side):
            seen = np.s_[max(top - _MARGIN, 0) : top + side + _MARGIN, max(left - _MARGIN, 0) : left + side + _MARGIN]
            core = np.s_[top : top + side, left : left + side]
            labels = np.zeros_like(scene.labels)
            labels[core] = scene.labels[core]
            sizes = np.bincount(labels[core].ravel(), minlength=count + 1)[:, None]
            sums = sums + sizes.astype(np.float32) * _pooled(
                colour[seen], np.ascontiguousarray(labels[seen]), count, device, zoom
            )
    return sums / np.maximum(scene.objects.sizes, 1)[:, None]


@torch.inference_mode()
def _pooled(colour: Pixels, labels: Labels, count: int, device: devices.Device, zoom: int) -> Array:
    with _LOADING:
        upright, turned = _encoders(device)
    with reporting.timed("encoder"):
        image = network_input(colour, device, 32).to(device.dtype).sub_(127).div_(128)
        if zoom > 1:
            size = [zoom * (side - 1) + 1 for side in image.shape[2:]]
            image = torch.nn.functional.interpolate(image, size, mode="bilinear", align_corners=True)
        maps = [one.add_(other) for one, other in zip(upright(image), turned(image), strict=True)]
    with reporting.timed("pooling"):
        means = [
            object_means(level[0].permute(1, 2, 0).float().cpu().numpy(), stride // zoom, labels, count)
            for level, stride in zip(maps, upright.strides, strict=True)
        ]
        return np.hstack(means) / 2
