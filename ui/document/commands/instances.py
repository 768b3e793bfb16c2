"""Commands of the Label tab for single things of a counted class."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry

from ....common.classes import LandClass
from ..contents import Contents
from ..coverage import valid
from ..history import Step, together
from ..outlines import Outline
from .base import Command, Part


@dataclass(frozen=True)
class ExamplesAdded(Command):
    """Each takes the place of an earlier outline of the same thing."""

    parts = Part.SAMPLES
    outlines: Sequence[Outline]
    crs: QgsCoordinateReferenceSystem

    def write(self, contents: Contents) -> Step | None:
        record = contents.files.record(self.crs)
        outlines = [Outline(outline.name, valid(outline.geometry)) for outline in self.outlines]
        steps = [partial(record.add_example, outline) for outline in outlines if not outline.geometry.isEmpty()]
        return together(steps) if steps else None

    def in_words(self) -> str:
        return f"the example of '{self.outlines[0].name}'"


@dataclass(frozen=True)
class ExampleCleared(Command):
    """The user has taken an outline back. That does not say that there is no such thing, so it may be found again."""

    parts = Part.SAMPLES
    outline: Outline
    crs: QgsCoordinateReferenceSystem

    def write(self, contents: Contents) -> Step:
        return contents.files.record(self.crs).forget(self.outline.name, self.outline.geometry)

    def in_words(self) -> str:
        return f"the clearing of an example of '{self.outline.name}'"


@dataclass(frozen=True)
class FindRejected(Command):
    """An instance that the live model had found is false. It appears in no later map."""

    parts = Part.SAMPLES | Part.CORRECTIONS
    shape: QgsGeometry
    crs: QgsCoordinateReferenceSystem
    entry: LandClass

    def write(self, contents: Contents) -> Step:
        return contents.files.record(self.crs).remove(self.entry.name, valid(self.shape))

    def in_words(self) -> str:
        return f"the removing of a false '{self.entry.name}'"
