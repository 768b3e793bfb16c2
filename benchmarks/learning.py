"""The papers' own networks, at their published sizes, trained for the few steps that are practical on a CPU.

Each learns from four fifths of one scene's 150 clicks per class, and is tested on the other fifth, by spatial blocks.
"""

import time
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..common.weights import PAPER_BODIES
from ..engine.core.threads import Runner
from ..engine.io.image import ImageSource
from ..engine.io.samples import SampleSource
from ..engine.methods.network import Network
from ..engine.methods.settings import MethodSettings, RunSettings
from ..engine.pipeline.fitting.object_size import SegmentationOverrides
from ..engine.pipeline.fitting.training import Trainer, TrainingSettings
from ..engine.pipeline.tiling.plan import TilingSettings
from ..engine.training.folds import spatial_folds, spatial_groups
from ..runtime.environment import hub
from ..runtime.environment.steps import Printing
from .common import Scene, header, pair, parser, row

_STEPS_AND_BATCH = {"osa-cnn": (150, 8), "iocnn": (80, 8), "emmcnn": (80, 8), "bobic": (250, 32), "mcnn": (250, 64)}


def _measure(scene: Scene, name: str, longer: float, weights: str | None, imagenet: bool, effort: str) -> None:
    steps, batch = round(_STEPS_AND_BATCH[name][0] * longer), _STEPS_AND_BATCH[name][1]
    sources = ImageSource((str(scene.image),), None, None), SampleSource(str(scene.clicks("150-a")), "code")
    run = RunSettings(steps=steps, weights=weights, download_weights=imagenet)
    chosen = MethodSettings(name, effort, "paper"), run
    trainer = Trainer.prepare(TrainingSettings(*sources, TilingSettings(), SegmentationOverrides(), *chosen))
    with trainer.plan.cache() as cache:
        sampled = trainer.sample(cache, Runner())
    held = spatial_folds(spatial_groups(sampled.places, sampled.layer_rows), sampled.training.labels, 0) == 0
    method, trained, tested = cast(Network[Any], trainer.method), sampled.training[~held], sampled.training[held]
    schedule, started = method.schedule(), time.process_time()
    if effort == "published":
        schedule = replace(schedule, batch=batch)
    method.schedule = lambda: schedule  # type: ignore[method-assign]
    method.fit(trained)
    seconds, losses = time.process_time() - started, np.array(trained.history.training)[:, 1]
    right = method.predict(tested.examples).argmax(axis=1) == tested.labels
    fifths = " → ".join(f"{part.mean():.2f}" for part in np.array_split(losses, 5))
    row(
        f"`{name}`",
        f"{len(losses)} × {schedule.batch}",
        f"{seconds:.0f}",
        fifths,
        f"{pair([right.mean()])} of {len(right)}",
    )


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--name", default="ohio-village", help="of the scene")
    arguments.add_argument("--methods", nargs="+", default=list(_STEPS_AND_BATCH))
    arguments.add_argument("--longer", type=float, default=1, help="a factor on the number of steps")
    arguments.add_argument("--googlenet", help="ImageNet weights")
    arguments.add_argument("--resnet", help="ImageNet weights")
    arguments.add_argument("--imagenet", action="store_true", help="download the pinned ImageNet weights, and use them")
    arguments.add_argument("--effort", choices=["published", "quick"], default="published")
    options = arguments.parse_args()
    header("Method", "Steps × batch", "Processor seconds", "Loss, by fifths of the training", "Held-out accuracy")
    for name in options.methods:
        weights = {"osa-cnn": options.googlenet, "iocnn": options.resnet}.get(name)
        if options.imagenet and not weights and name in PAPER_BODIES:
            hub.fetch(PAPER_BODIES[name], Printing())
        _measure(Scene(options.scenes / options.name), name, options.longer, weights, options.imagenet, options.effort)
    return 0
