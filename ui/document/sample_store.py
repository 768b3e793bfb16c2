"""The user's samples and classes: a GeoPackage that is written at every change, with undo and redo."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Optional

from qgis.core import NULL, QgsCoordinateReferenceSystem, QgsFeature, QgsGeometry, QgsPointXY, QgsVectorLayer
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...common.classes import LandClass, class_name, integer_code, is_colour, suggest_colour
from ...common.errors import SampleError
from ...common.limits import MAX_CLASSES
from ..bridge import styles
from ..bridge.tables import Notes, create_table, hold, open_table, require
from .corrections import Corrections
from .drawn_shapes import DrawnShapes
from .history import History, Step

Place = tuple[float, float]
Changes = Mapping[Place, Optional[str]]  # None removes the sample
_TABLES = {
    "samples": "Point?field=class:string",
    "classes": "None?field=class:string&field=code:long&field=colour:string",
}


def create_tables(path: Path, crs: QgsCoordinateReferenceSystem) -> None:
    for table, definition in _TABLES.items():
        create_table(path, table, definition, crs)


class SampleStore(QObject):
    """`samples` maps places, in the layer's CRS and oldest first, to class names. A class's key is its position."""

    changed = pyqtSignal()

    def __init__(self, layer: QgsVectorLayer, path: Path) -> None:
        super().__init__()
        if not layer.isValid() or layer.fields().indexOf("class") < 0:
            raise SampleError(f"{path.name} is not a file of ClickCover samples. Rename it, and start again.")
        hold(layer)
        self.layer, self.path, self.notes, self.history = layer, path, Notes(path), History()
        self.corrections = Corrections(path)
        self.splits = DrawnShapes(path, "splits", "MultiLineString")
        self.study_area = DrawnShapes(path, "study_area", "MultiPolygon")
        self.history.changed.connect(self.changed)
        self.reload()
        layer.afterCommitChanges.connect(self.reload)

    def close(self) -> None:
        self.layer.afterCommitChanges.disconnect(self.reload)

    def reload(self) -> None:
        """Read the file, which the user may have edited with QGIS's own tools."""
        self._ids: dict[Place, int] = {}
        self.samples: dict[Place, str] = {}
        self.classes: list[LandClass] = []
        table = open_table(self.path, "classes")
        rows = [(class_of(row["class"]), row["code"], row["colour"]) for row in table.getFeatures()]
        self.classes = self.with_classes(
            [
                LandClass(name, code, colour)
                for name, code, colour in rows
                if name and isinstance(code, int) and is_colour(colour)
            ]
        )
        spellings = {entry.name.casefold(): entry.name for entry in self.classes}
        for feature in self.layer.dataProvider().getFeatures():
            name = class_of(feature["class"])
            if name and not feature.geometry().isEmpty():
                point = feature.geometry().asPoint()
                self._ids[point.x(), point.y()] = feature.id()
                self.samples[point.x(), point.y()] = spellings.setdefault(name.casefold(), name)
        named = self.with_names(list(spellings.values()))
        if named != self.classes:  # the toolbox reads the codes from the file
            self._write_classes(named)
        styles.samples(self.layer, self.classes)
        self.history.clear()

    @property
    def counts(self) -> Counter[str]:
        return Counter(self.samples.values())

    @property
    def squared(self) -> list[LandClass]:
        """The classes that get right angles. They are noted by code, which outlasts a new name."""
        return [entry for entry in self.classes if str(entry.code) in self.notes.get("square").split()]

    def set_squared(self, entry: LandClass, squared: bool) -> None:
        codes = set(self.notes.get("square").split()) - {str(entry.code)}
        self.notes.set(square=" ".join(sorted(codes | {str(entry.code)} if squared else codes)))

    def change(self, samples: Changes, classes: Sequence[LandClass] | None = None, *, continuing: bool = False) -> None:
        """Write a change. One that is `continuing` the last, as in a drag, is undone with it."""
        self.history.record(self._apply(samples, self.classes if classes is None else classes), continuing=continuing)

    def with_names(self, names: Sequence[str]) -> list[LandClass]:
        """The classes, and a new one for each unknown name. A number is its own code, if that is free."""
        classes = list(self.classes)
        for name in names:
            if all(entry.name.casefold() != name.casefold() for entry in classes):
                codes, number = {entry.code for entry in classes}, integer_code(name)
                code = number if number is not None and number not in codes else max(codes, default=0) + 1
                classes.append(LandClass(name, code, suggest_colour(name, [entry.colour for entry in classes])))
        return self.with_classes(classes)

    def with_classes(self, new: Sequence[LandClass]) -> list[LandClass]:
        """The classes with `new` ones added. One of a known name only brings its colour."""
        classes, colours = list(self.classes), {entry.name.casefold(): entry.colour for entry in new}
        for entry in new:
            codes = [other.code for other in classes]
            if all(other.name.casefold() != entry.name.casefold() for other in classes):
                classes.append(replace(entry, code=max(codes) + 1) if entry.code in codes else entry)
        if len(classes) > MAX_CLASSES:
            raise SampleError(f"That would make {len(classes)} classes, and ClickCover takes {MAX_CLASSES} at most.")
        return [replace(entry, colour=colours.get(entry.name.casefold(), entry.colour)) for entry in classes]

    def replace_class(self, old: LandClass, new: LandClass | None) -> None:
        """Rename or recolour; merge, if `new` is another of the classes; or delete with its samples, if it is None."""
        classes = [new if entry == old else entry for entry in self.classes if entry != old or new not in self.classes]
        moved = {place: new.name if new else None for place, name in self.samples.items() if name == old.name}
        self.change(moved, [entry for entry in classes if entry])
        if len(self.corrections) and (new is None or new.name != old.name):
            self.history.record(self.corrections.replace_class(old.name, new.name if new else None), continuing=True)

    def _apply(self, changes: Changes, classes: Sequence[LandClass]) -> Step:
        changes = {place: name for place, name in changes.items() if self.samples.get(place) != name}
        back = partial(self._apply, {place: self.samples.get(place) for place in changes}, self.classes)
        self._write_samples(changes)
        if list(classes) != self.classes:
            self._write_classes(classes)
        self.layer.updateExtents()
        self.layer.triggerRepaint()
        return back

    def _write_samples(self, changes: Changes) -> None:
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


def class_of(value: object) -> str | None:
    return None if value is None or value == NULL else class_name(value)
