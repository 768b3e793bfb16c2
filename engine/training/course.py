"""A course of training, from the user's options to a model."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...common.classes import LandClass, read_class_list
from ...common.errors import SampleError
from .. import reporting
from ..arrays import Array
from ..imagery.image import images_of
from ..imagery.stretch import Stretch
from ..methods import method_class
from ..methods.base import Lesson, Method, Recipe, Run
from ..samples.layers import read_layer
from ..samples.samples import Samples
from ..segmentation.segmenters import choose_settings
from ..tiling.runner import Runner
from ..tiling.survey import Survey
from . import model_file
from .blocks import spatial_folds, spatial_groups
from .examples import Examples, Located, gather, locate
from .model import Model, at_pixel_size
from .shares import Shares, class_areas
from .validation import Validation, fit_and_validate


def filled(kind: type[Any], options: Any) -> Any:
    """A dataclass with the values that the options have for its fields."""
    return kind(**{entry.name: getattr(options, entry.name) for entry in fields(kind) if hasattr(options, entry.name)})


def announce_device(method: Method) -> None:
    if method.uses_device:
        from .. import devices

        devices.announce(method.run.device)
    else:
        reporting.device("CPU, because this method has no network")


@dataclass(frozen=True)
class Outcome:
    model: Model
    examples: Examples
    folds: Array
    validation: Validation
    shares: Shares
    curves: dict[str, list[tuple[int, float]]]

    @property
    def accuracy(self) -> float | None:
        return self.validation.accuracy(self.shares)


@dataclass(frozen=True)
class Course:
    """All that is settled, and checked, before the slow work begins."""

    survey: Survey
    samples: Samples
    method: Method
    earlier: Model | None
    all_folds: bool
    located: Located

    @classmethod
    def plan(cls, options: Any) -> "Course":
        given, images, run = vars(options), images_of(options), filled(Run, options)
        layer = read_layer(options.samples, options.samples_crs, options.encoding)
        known = read_class_list(Path(options.classes), options.encoding) if given.get("classes") else []
        earlier = model_file.load(Path(options.start_model), run) if given.get("start_model") else None
        samples = Samples.of(layer, options.field, earlier.classes if earlier else known)
        if earlier:
            samples, images = _after(samples, earlier.classes), [earlier.suited(image) for image in images]
            stretch, recipe = earlier.stretch_for(images, match=False), earlier.method.recipe
            reporting.log(f"Going on from {earlier.name}, with its method '{recipe.method}' and its settings.")
        else:
            _require_two_classes(samples, samples.labels, f"has in the field '{options.field}'")
            images = [at_pixel_size(image, images[0].grid.pixel_size, images[0].name) for image in images]
            stretch, recipe = Stretch.measure(images), filled(Recipe, options)
            if recipe.backbone == "auto":
                paper = not recipe.quick or run.weights or run.download_weights
                recipe = replace(recipe, backbone="paper" if paper else "encoder")
            recipe = method_class(recipe.method).adapt(recipe, images, stretch)
        method = method_class(recipe.method)(recipe, images[0].roles, len(samples.classes), run)
        if earlier:
            method.go_on_from(earlier.method)
        segmenting = choose_settings(options, earlier.segmenting if earlier else method.segmenting(), images, stretch)
        survey = Survey.plan(options, images, stretch, segmenting)
        return cls(survey, samples, method, earlier, given.get("all_folds", False), locate(survey, samples))

    def examples(self, survey: Survey, runner: Runner) -> Examples:
        with survey.segmenting_meanwhile(self.located):
            announce_device(self.method)  # which imports torch
        examples = gather(survey, self.located, self.samples, self.method, runner)
        counts = np.bincount(examples.labels, minlength=self.method.classes)
        if self.earlier is None:
            _require_two_classes(self.samples, examples.labels, f"has on {survey.images[0].name}")
            for entry in np.array(self.samples.classes)[counts == 0]:
                reporting.warn(f"The class '{entry.name}' has no sample on the image, so it will not be mapped.")
        listed = ", ".join(f"{entry.name} {count}" for entry, count in zip(self.samples.classes, counts, strict=True))
        reporting.log(f"Labelled objects per class: {listed}.")
        return examples

    def train(self, survey: Survey, runner: Runner) -> Outcome:
        """`survey` is this course's own, with a store."""
        split = 0.15 if self.method.trains_network else 0.8
        with reporting.stage("Describing objects", 0, split):
            examples = self.examples(survey, runner)
        folds = spatial_folds(spatial_groups(examples.places, examples.features), examples.labels, self.method.run.seed)
        lesson = Lesson(examples.arrays, examples.labels)
        with reporting.stage("Training", split, 1):
            validation = fit_and_validate(self.method, lesson, folds, self.all_folds)
            areas = class_areas(self.method.predict(examples.probes), examples.probes["hits"])
        fingerprints, clicks = [image.fingerprint() for image in survey.images], examples.clicks
        if self.earlier:
            clicks = np.vstack(
                [self.earlier.clicks, clicks + np.array([len(self.earlier.fingerprints), 0, 0, 0], np.int32)]
            )
            fingerprints = self.earlier.fingerprints + fingerprints
        shares = Shares.of(areas, clicks[:, 3])
        samples = len(examples.labels) + (self.earlier.samples if self.earlier else 0)
        model = Model(
            self.method,
            self.samples.classes,
            survey.stretch,
            survey.images[0].grid.pixel_size,
            survey.segmenting,
            validation.sharpness(shares, self.method.usual_sharpness(samples)),
            fingerprints,
            clicks,
            samples,
        )
        outcome = Outcome(model, examples, folds, validation, shares, lesson.curves)
        reporting.log(
            "Cross-validated accuracy: n/a, because there are too few samples to hold some out."
            if outcome.accuracy is None
            else f"Cross-validated accuracy: {outcome.accuracy:.1%} on {len(validation.rows)} held-out objects. "
            "It describes places like those sampled; for the map's own accuracy, assess it with a validation sample."
        )
        return outcome


def _after(samples: Samples, first: list[LandClass]) -> Samples:
    """The samples, with `first` leading their list of classes."""
    names = [entry.name for entry in first]
    classes = first + [entry for entry in samples.classes if entry.name not in names]
    position = np.array([[entry.name for entry in classes].index(own.name) for own in samples.classes])
    return replace(samples, classes=classes, labels=position[samples.labels])


def _require_two_classes(samples: Samples, labels: Array, where: str) -> None:
    if len(np.unique(labels)) < 2:
        raise SampleError(
            f"The only class that {samples.name} {where} is '{samples.classes[labels[0]].name}'. "
            "A map needs at least two: add samples of another class, such as 'other'."
        )
