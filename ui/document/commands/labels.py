"""Commands for the samples, the split lines, the study area and the settings."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry

from ....common.classes import LandClass
from ....common.errors import OutputError
from ..contents import Contents
from ..history import Step, together
from ..outlines import Outline, same_thing
from ..samples_file import SampleChanges
from ..settings import Settings
from .base import Command, Part


@dataclass(frozen=True)
class SamplesLabelled(Command):
    """Samples were added, changed or cleared. `question` is what the panel had asked, if this is the answer."""

    parts = Part.SAMPLES
    changes: SampleChanges
    question: object = None

    def write(self, contents: Contents) -> Step | None:
        return contents.files.samples.write(self.changes) if self.changes else None

    def in_words(self) -> str:
        name = next(filter(None, self.changes.values()), None)
        return f"the click on '{name}'" if name else "the clearing of samples"


@dataclass(frozen=True)
class SamplesLoaded(Command):
    """Samples were taken from another layer. `classes` is the whole new list. `examples` have the samples' CRS."""

    parts = Part.SAMPLES | Part.CLASSES
    changes: SampleChanges
    classes: Sequence[LandClass]
    examples: Sequence[Outline] = ()

    def write(self, contents: Contents) -> Step:
        samples = contents.files.samples
        known = [outline.geometry for outline in samples.examples.read().values()]
        new = [one for one in self.examples if not any(same_thing(one.geometry, other) for other in known)]
        outlining = samples.examples.change(samples.layer.crs(), {}, new)
        return together([partial(samples.write, self.changes, self.classes), outlining])

    def in_words(self) -> str:
        return "the loading of samples"


@dataclass(frozen=True)
class ObjectsSplit(Command):
    parts = Part.SPLITS
    line: QgsGeometry
    crs: QgsCoordinateReferenceSystem

    def write(self, contents: Contents) -> Step:
        return contents.files.samples.splits.write([self.line], self.crs, replacing=False)

    def in_words(self) -> str:
        return "the split of an object"


@dataclass(frozen=True)
class StudyAreaSet(Command):
    """No polygons means the whole image."""

    parts = Part.STUDY_AREA
    polygons: Sequence[QgsGeometry]
    crs: QgsCoordinateReferenceSystem

    def write(self, contents: Contents) -> Step:
        return contents.files.samples.study_area.write(self.polygons, self.crs, replacing=True)

    def in_words(self) -> str:
        return "the change of the study area"


@dataclass(frozen=True)
class SettingsChanged(Command):
    """A setting stays in view and can be chosen again, so Undo passes over it and reaches the user's work."""

    parts = Part.SETTINGS
    undoable = False
    settings: Settings

    def write(self, contents: Contents) -> None:
        contents.settings = self.settings
        # In a file that cannot be written, a setting still holds for now. The next click will report the error.
        with contextlib.suppress(OutputError):
            if contents.opened:
                contents.opened.samples.notes.set(settings=self.settings.to_json())
