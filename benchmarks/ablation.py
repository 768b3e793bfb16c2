"""OSA-CNN's ablation at quick effort with 150 clicks per class, over several seeds.

A scene is segmented and its patches are pooled once; each step trains its own network on them. Maps are scored as
rasters, with the class priors and the clicks applied as in `classify`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.core.arrays import Array, Probabilities
from ..engine.io.image import ImageSource, open_images
from ..engine.io.windows import measure_stretch, read_stretched
from ..engine.methods.osa_shared import SharedOsaCnn
from ..engine.methods.patch_network import Patches
from ..engine.methods.settings import MethodSettings, RunSettings
from ..engine.pipeline.mapping.prediction import commonest_labels
from ..engine.segmentation.segmented_image import SegmentedImage
from ..engine.segmentation.segmenters import segment
from ..engine.segmentation.settings import SegmentationSettings
from ..engine.training.priors import ClassPriors, class_areas
from ..engine.training.training_set import TrainingSet
from .common import Scene, header, parser, row

_SCENES = ("zurich", "ohio-village", "dubai-villas")
_STEPS = {
    "centre patch": {"squeeze_excitation": False, "two_scales": False, "axis_patches": False},
    "+ squeeze and excitation": {"two_scales": False, "axis_patches": False},
    "+ two scales": {"axis_patches": False},
    "+ axis patches and voting": {},
}


def _accuracies(scene: Scene, seeds: int) -> Array:
    """Overall accuracy, by step and seed."""
    images = open_images(ImageSource((str(scene.image),), None, None))
    roles, grid, stretch = images[0].roles, images[0].grid, measure_stretch(images)
    pixels, valid = read_stretched(images[0], grid.box, stretch)
    segments = segment(pixels, valid, SegmentationSettings(), roles)
    image, (points, codes) = SegmentedImage(pixels, valid, segments, roles, stretch), scene.points("150-a")
    clicks, (classes, labels), truth = grid.pixels_of(points), np.unique(codes, return_inverse=True), scene.truth()
    clicked, objects = segments[tuple(clicks.T)], np.arange(1, image.objects.count + 1)
    whole = SharedOsaCnn.adapt(MethodSettings("osa-cnn"), ())

    def method(seed: int = 0, **switches: Any) -> SharedOsaCnn:
        return SharedOsaCnn(replace(whole, **switches), roles, len(classes), RunSettings(seed=seed))

    def accuracy(probabilities: Probabilities) -> float:
        priors = ClassPriors.of(class_areas(probabilities, image.objects.sizes[1:]), labels)
        user_labels = commonest_labels(clicked, labels, len(objects) + 1)
        mapped = np.where(user_labels >= 0, user_labels, np.append(0, priors.applied(probabilities).argmax(axis=1)))
        return float((classes[mapped[segments]] == truth)[truth > 0].mean())

    features = method().features(image)
    examples = method().examples_at(image, features, clicked, clicks)
    placements = [method(axis_patches=on_axes).place(image, objects) for on_axes in (False, True)]
    patches: list[Patches] = method().cut_all(image, placements, features[objects])
    found = np.zeros((len(_STEPS), seeds))
    for step, switches in enumerate(_STEPS.values()):
        for seed in range(seeds):
            trial = method(seed, **switches)
            views = examples.views if trial.settings.two_scales else examples.views[::2]
            trial.fit(TrainingSet(replace(examples, views=views), labels))
            found[step, seed] = accuracy(trial.predict(patches[trial.settings.axis_patches]))
    return found


def _spread(values: Array) -> str:
    return f"{values.mean():.3f} ± {values.std(ddof=1):.3f}".replace("0.", ".")


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--names", nargs="+", default=_SCENES, help="of the scenes")
    arguments.add_argument("--seeds", type=int, default=3)
    options = arguments.parse_args()
    found = np.stack([_accuracies(Scene(options.scenes / name), options.seeds) for name in options.names], axis=1)
    header("Step", *options.names, "Mean")
    for step, accuracies in zip(_STEPS, found, strict=True):
        row(step, *map(_spread, accuracies), f"**{_spread(accuracies.mean(axis=0))}**")
    return 0
