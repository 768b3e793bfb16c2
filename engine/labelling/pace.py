"""How long a network will take on this device, from a trial on a small piece of the image."""

import math
import time
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ..core import devices, feedback
from ..core.grid import Box
from ..io.windows import read_stretched
from ..methods import class_for, method_class
from ..methods.network import Network
from ..methods.settings import MethodSettings, RunSettings
from ..pipeline.tiling.plan import TilePlan
from ..segmentation.segmented_image import SegmentedImage
from ..segmentation.segmenters import segment
from .area import Area

_TRIAL_REACH = 128
_CPU_TRIAL = 4  # a whole batch of a paper's network would keep a processor busy for many seconds


def expected_times(plan: TilePlan, area: Area, asked: MethodSettings) -> dict[str, str]:
    """The expected times, as text, of training and of mapping the whole image."""
    row, column = (area.inside_points[len(area.sizes) // 2] + area.box[:2]).tolist()
    window = Box(row, column, row, column).grown(_TRIAL_REACH).clipped(area.box)
    pixels, valid = read_stretched(plan.images[0], window, plan.stretch)
    with feedback.quietly():
        kind = method_class(asked.method)
        settings = kind.adapt(asked, [(pixels, valid)])
        method = cast(Network[Any], class_for(settings)(settings, plan.roles, 2, RunSettings()))
        segmentation = method.segmentation()
        segments = segment(pixels, valid, segmentation, plan.roles)
        trial = SegmentedImage(pixels, valid, segments, plan.roles, plan.stretch, segmentation)
        pixel_count = sum(math.prod(tile.core.shape) for tile in plan.tiles)
        training, mapping = _expected_seconds(method, trial, pixel_count)
    if settings.shared_maps:  # the encoder first runs over the tiles with samples
        training += mapping * min(math.prod(area.box.shape) / pixel_count, 1)
    times = {"training": feedback.duration(training), "mapping": feedback.duration(mapping)}
    return {**times, "device": method.device.description}


def _expected_seconds(method: Network[Any], trial: SegmentedImage, pixels: int) -> tuple[float, float]:
    """The seconds needed to train a new `method`, and to map this number of `pixels` like those of `trial`."""
    schedule, objects = method.schedule(), np.arange(1, trial.objects.count + 1)
    is_light = method.device.is_gpu or (method.settings.quick and method.settings.backbone == "encoder")
    batch, classified = (schedule.batch, objects) if is_light else (_CPU_TRIAL, objects[-_CPU_TRIAL:])
    features = method.features(trial)
    examples = method.examples(trial, features, np.resize(objects, batch))

    def step() -> None:
        loss = method.loss(examples, method.tensor(np.zeros(batch, np.int64)))
        loss.backward()
        loss.item()  # waits for a GPU

    method.network.train()
    training = devices.running(method.run.device, lambda: _seconds(step)) * schedule.steps * schedule.batch / batch
    method.network.eval()
    mapping = _seconds(lambda: method.classify(trial, features, classified)) * len(objects) / len(classified)
    return training, mapping * pixels / trial.valid.sum()


def _seconds(work: Callable[[], object]) -> float:
    work()  # the first call prepares kernels
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
