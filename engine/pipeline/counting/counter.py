"""A counter: what a model has learnt about one counted class."""

from dataclasses import dataclass

from ...core.arrays import Geometries
from ...instances.profile import Profile


@dataclass(frozen=True)
class Counter:
    """The `profile` holds for the training image's file enlarged by `zoom`. `label` indexes the model's classes.

    `examples` are outlines in the CRS of their images, whose `fingerprints` say which those are.
    """

    label: int
    zoom: float
    profile: Profile
    examples: Geometries
    fingerprints: list[str]
