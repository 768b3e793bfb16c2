"""An image's samples file: a GeoPackage that is written at every change. docs/model-format.md describes it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Optional

from qgis.core import NULL, QgsCoordinateReferenceSystem, QgsFeature, QgsGeometry, QgsPointXY, QgsVectorLayer

from ...common.classes import LandClass, class_name, is_colour
from ...common.errors import SampleError
from ..bridge import styles
from ..bridge.crs import Place
from ..bridge.tables import Notes, create_table, hold, open_table, require
from .class_lists import with_classes, with_names
from .corrections import Corrections
from .drawn_shapes import DrawnShapes
from .history import Step
from .outlines import EXAMPLES, OutlineTable

SampleChanges = Mapping[Place, Optional[str]]  # the new class at each place; None removes the sample
_TABLES = {
    "samples": "Point?field=class:string",
    "classes": "None?field=class:string&field=code:long&field=colour:string",
}


def create_tables(path: Path, crs: QgsCoordinateReferenceSystem) -> None:
    for table, definition in _TABLES.items():
        create_table(path, table, definition, crs)


def class_of(value: object) -> str | None:
    """The class that a field's value names."""
    return None if value is None or value == NULL else class_name(value)


class SamplesFile:
    """The file's tables. `samples` gives the class at each place, in the layer's CRS and oldest first."""

    def __init__(self, layer: QgsVectorLayer, path: Path) -> None:
        if not layer.isValid() or layer.fields().indexOf("class") < 0:
            raise SampleError(f"{path.name} is not a file of ClickCover samples. Rename it, and start again.")
        hold(layer)
        self.layer, self.path, self.notes = layer, path, Notes(path)
        self.corrections, self.examples = Corrections(path), OutlineTable(path, EXAMPLES)
        self.splits = DrawnShapes(path, "splits", "MultiLineString")
        self.study_area = DrawnShapes(path, "study_area", "MultiPolygon")
        self.reload()

    def reload(self) -> None:
        """Read the samples and classes, which the user may have edited with QGIS's own tools."""
        self._ids: dict[Place, int] = {}
        self.samples: dict[Place, str] = {}
        table = open_table(self.path, "classes")
        rows = [(class_of(row["class"]), row["code"], row["colour"]) for row in table.getFeatures()]
        listed = [
            LandClass(name, code, colour)
            for name, code, colour in rows
            if name and isinstance(code, int) and is_colour(colour)
        ]
        self.classes = with_classes([], listed)
        spellings = {entry.name.casefold(): entry.name for entry in self.classes}
        for feature in self.layer.dataProvider().getFeatures():
            name = class_of(feature["class"])
            if name and not feature.geometry().isEmpty():
                point = feature.geometry().asPoint()
                self._ids[point.x(), point.y()] = feature.id()
                self.samples[point.x(), point.y()] = spellings.setdefault(name.casefold(), name)
        outlined = [outline.name for outline in self.examples.read().values()]
        named = with_names(self.classes, [*spellings.values(), *outlined])
        if named != self.classes:  # The toolbox reads the codes from the file.
            self._write_classes(named)
        styles.samples(self.layer, self.classes)

    def beside(self, name: str, suffix: str) -> Path:
        """The path of another of the image's files, such as `zurich-map.gpkg`."""
        return self.path.with_name(f"{self.path.stem.removesuffix('-samples')}-{name}{suffix}")

    def noted_file(self, key: str) -> Path | None:
        """The file in the same folder that a note names, if it exists."""
        path = self.path.parent / Path(self.notes.get(key)).name
        return path if path.is_file() else None

    @property
    def counts(self) -> Counter[str]:
        return Counter(self.samples.values())

    def samples_in(self, shape: QgsGeometry) -> list[Place]:
        """The places of the samples in a polygon, which is in the layer's CRS."""
        box = shape.boundingBox()
        west, south, east, north = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
        near = ((x, y) for x, y in self.samples if west <= x <= east and south <= y <= north)
        return [place for place in near if shape.contains(QgsPointXY(*place))]

    def write_notes(self, **values: str) -> Step:
        back = partial(self.write_notes, **{key: self.notes.get(key) for key in values})
        self.notes.set(**values)
        return back

    def write(self, changes: SampleChanges, classes: Sequence[LandClass] | None = None) -> Step:
        """Change samples and, if `classes` is given, the list of classes."""
        changes = {place: name for place, name in changes.items() if self.samples.get(place) != name}
        back = partial(self.write, {place: self.samples.get(place) for place in changes}, self.classes)
        self._write_samples(changes)
        if classes is not None and list(classes) != self.classes:
            self._write_classes(classes)
        self.layer.updateExtents()
        self.layer.triggerRepaint()
        return back

    def _write_samples(self, changes: SampleChanges) -> None:
        """Additions go first, so that a crash in between leaves too much rather than too little."""
        provider = self.layer.dataProvider()
        column = provider.fields().indexOf("class")
        added = {place: name for place, name in changes.items() if name and place not in self._ids}
        renamed = {place: name for place, name in changes.items() if name and place in self._ids}
        removed = [place for place, name in changes.items() if not name]
        if added:
            features = [QgsFeature(provider.fields()) for _ in added]
            for feature, (place, name) in zip(features, added.items()):
                feature.setGeometry(QgsGeometry.fromPointXY(QgsPointXY(*place)))
                feature.setAttribute(column, name)
            written, features = provider.addFeatures(features)
            require(written, self.path)
            self._ids.update(zip(added, (feature.id() for feature in features)))
            self.samples.update(added)
        if renamed:
            values = {self._ids[place]: {column: name} for place, name in renamed.items()}
            require(provider.changeAttributeValues(values), self.path)
            self.samples.update(renamed)
        if removed:
            require(provider.deleteFeatures([self._ids[place] for place in removed]), self.path)
            for place in removed:
                del self._ids[place], self.samples[place]

    def _write_classes(self, classes: Sequence[LandClass]) -> None:
        table = open_table(self.path, "classes")
        require(table.isValid(), self.path)
        provider, old = table.dataProvider(), [row.id() for row in table.getFeatures()]
        rows = [QgsFeature(provider.fields()) for _ in classes]
        for row, entry in zip(rows, classes):
            row["class"], row["code"], row["colour"] = entry.name, entry.code, entry.colour
        require(provider.addFeatures(rows)[0] and provider.deleteFeatures(old), self.path)
        self.classes = list(classes)
        styles.samples(self.layer, self.classes)
