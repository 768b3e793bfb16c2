"""What every method is told, and what it must be able to do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..imagery.image import Image
from ..imagery.stretch import Stretch
from ..segmentation.settings import Segmenting
from ..tiling.store import Arrays
from ..tiling.survey import Scene


@dataclass(frozen=True)
class Recipe:
    """The choices that decide a method's features and network. A model stores them."""

    method: str = "fast"
    effort: str = "quick"
    backbone: str = "encoder"
    window: int = 25
    squeeze_excitation: bool = True
    two_scales: bool = True
    axis_patches: bool = True
    voting: bool = True
    inside_point: bool = True

    @property
    def quick(self) -> bool:
        return self.effort == "quick"


@dataclass(frozen=True)
class Run:
    """The choices that hold for one run only."""

    device: str = "auto"
    seed: int = 0
    steps: int | None = None
    weights: str | None = None
    download_weights: bool = False


@dataclass
class Lesson:
    """Examples with their labels. A network spends `portion` of its steps on them, and is checked on `held_out`."""

    examples: Arrays
    labels: Array
    portion: float = 1.0
    held_out: "Lesson | None" = None
    rehearsal: bool = False  # for cross-validation only
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)


def take(examples: Arrays, rows: Array | slice) -> Arrays:
    return {name: values[rows] for name, values in examples.items()}


def join(parts: Sequence[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class Method(ABC):
    """Turns objects into examples (arrays with one row per object), and examples into class probabilities."""

    summary: ClassVar[str]  # for the report's paragraph: "Objects were classified by ..."
    trains_network: ClassVar[bool] = False
    uses_device: ClassVar[bool] = True

    def __init__(self, recipe: Recipe, roles: list[str], classes: int, run: Run) -> None:
        self.recipe, self.roles, self.classes, self.run = recipe, roles, classes, run

    @classmethod
    def adapt(cls, recipe: Recipe, images: Sequence[Image], stretch: Stretch) -> Recipe:
        """Fill in what the recipe takes from the image."""
        return recipe

    def segmenting(self) -> Segmenting:
        """The method's own segmenter."""
        return Segmenting()

    def usual_sharpness(self, samples: int) -> float | None:
        """The inverse temperature that tends to calibrate its maps after so many samples, where that is known."""
        return None

    @abstractmethod
    def describe(self, scene: Scene, objects: Array) -> Arrays: ...

    @abstractmethod
    def fit(self, lesson: Lesson) -> None:
        """A network goes on from its present weights; other methods start afresh."""

    @abstractmethod
    def predict(self, examples: Arrays) -> Array:
        """Probabilities, (objects, classes)."""

    def classify(self, scene: Scene, objects: Array) -> Array:
        return self.predict(self.describe(scene, objects))

    @abstractmethod
    def state(self) -> Arrays:
        """All that was learnt."""

    @abstractmethod
    def restore(self, state: Arrays) -> None:
        """Take a state from a file that nobody vouches for. Raises ValueError if it does not fit."""

    @abstractmethod
    def go_on_from(self, earlier: Any) -> None:
        """Start from a trained method of the same recipe, whose classes are the first of ours."""


def checked(state: Arrays, name: str, dtype: type, *shape: int | None) -> Array:
    """An array of a stored state, of this type and shape (None is any length), and finite."""
    array = state.get(name)
    if array is None or array.dtype != dtype or array.ndim != len(shape):
        raise ValueError(f"its array '{name}' is missing or of the wrong type")
    if any(wanted not in (None, found) for wanted, found in zip(shape, array.shape, strict=True)):
        raise ValueError(f"its array '{name}' has the wrong shape")
    if not np.isfinite(array).all():
        raise ValueError(f"its array '{name}' holds values that are not numbers")
    return array


def normalised(weights: Array) -> Array:
    weights = np.maximum(np.nan_to_num(weights, posinf=1e30), 1e-30)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


def softmax(scores: Array) -> Array:
    return normalised(np.exp(scores - scores.max(axis=1, keepdims=True)))
