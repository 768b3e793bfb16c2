"""Everything that belongs to one image. Only commands change it."""

from __future__ import annotations

from qgis.core import QgsRasterLayer

from ...common.classes import LandClass
from ...common.errors import OutputError
from ..bridge.crs import pixel_side
from .class_columns import ClassColumn
from .made_map import MadeMap
from .map_editor import MapEditor
from .samples_file import SamplesFile
from .settings import Settings
from .validation import Validation

_CHOICES_PROPERTY = "clickcover/choices"


class Files:
    """The image's samples file, and the map and the validation points that it names."""

    def __init__(self, image: QgsRasterLayer, samples: SamplesFile) -> None:
        self.image, self.samples = image, samples
        self.map, self.validation = MadeMap(samples), Validation(samples)

    def stored_settings(self) -> Settings | None:
        if stored := self.samples.notes.get("settings"):
            return Settings.from_json(stored)
        choices = self.samples.layer.customProperty(_CHOICES_PROPERTY)
        return Settings.from_project(choices) if choices else None

    @property
    def squared(self) -> list[LandClass]:
        """The classes that get right angles. They are noted by their codes."""
        return [entry for entry in self.samples.classes if str(entry.code) in self.samples.notes.get("square").split()]

    def class_columns(self) -> list[ClassColumn]:
        return [*self.map.columns(), *self.validation.columns()]

    def editor(self) -> MapEditor:
        crs = self.image.crs() if self.map.layer is None else self.map.layer.crs()
        return MapEditor(self.map, self.samples.corrections, pixel_side(self.image, crs))


class Contents:
    """The settings, and the files once they are open. There is no image in an empty project."""

    def __init__(self, image: QgsRasterLayer | None) -> None:
        self.image, self.settings = image, Settings()
        self.opened: Files | None = None

    @property
    def files(self) -> Files:
        if self.opened is None:
            raise OutputError("No samples are open. Choose an image on the Label tab, and press Start.")
        return self.opened
