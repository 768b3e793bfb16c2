"""The user's samples and classes: a GeoPackage that is written at every change, with undo and redo."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Optional

from qgis.core import (
    NULL,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..common.classes import LandClass, build_classes, class_name, is_colour
from ..common.errors import OutputError, SampleError
from ..common.limits import MAX_CLASSES
from ..common.paths import join_layer
from . import styles

Place = tuple[float, float]
Changes = Mapping[Place, Optional[str]]  # None removes the sample
_TABLES = {
    "samples": "Point?field=class:string",
    "classes": "None?field=class:string&field=code:long&field=colour:string",
}


def open_table(path: Path, table: str, title: str = "") -> QgsVectorLayer:
    options = QgsVectorLayer.LayerOptions(False)
    options.skipCrsValidation = True
    return QgsVectorLayer(join_layer(path, table), title or table, "ogr", options)


def create_tables(path: Path, crs: QgsCoordinateReferenceSystem) -> None:
    """Add whichever of the two tables the file lacks."""
    for table, definition in _TABLES.items():
        if path.exists() and open_table(path, table).isValid():
            continue
        template, options = QgsVectorLayer(definition, table, "memory"), QgsVectorFileWriter.SaveVectorOptions()
        template.setCrs(crs)
        options.driverName, options.layerName = "GPKG", table
        if path.exists():
            options.actionOnExistingFile = QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwriteLayer
        failed, reason = QgsVectorFileWriter.writeAsVectorFormatV3(
            template, str(path), QgsCoordinateTransformContext(), options
        )[:2]
        if failed:
            raise OutputError.writing(path, OSError(reason))


@dataclass
class _Step:
    """What brings an earlier state back."""

    samples: dict[Place, str | None]
    classes: list[LandClass]


class SampleStore(QObject):
    """`samples` maps places, in the layer's CRS and oldest first, to class names."""

    changed = pyqtSignal()

    def __init__(self, layer: QgsVectorLayer, path: Path) -> None:
        super().__init__()
        self.layer, self.path, self._table = layer, path, open_table(path, "classes")
        if not layer.isValid() or layer.fields().indexOf("class") < 0:
            raise SampleError(f"{path.name} is not a file of ClickCover samples. Rename it, and start again.")
        self.reload()
        layer.afterCommitChanges.connect(self.reload)

    def reload(self) -> None:
        """Read the file, which the user may have edited with QGIS's own tools."""
        self._undo: list[_Step] = []
        self._redo: list[_Step] = []
        self._ids: dict[Place, int] = {}
        self.samples: dict[Place, str] = {}
        rows = [(class_of(row["class"]), row["code"], row["colour"]) for row in self._table.getFeatures()]
        known = [
            LandClass(name, code, colour)
            for name, code, colour in rows
            if name and isinstance(code, int) and is_colour(colour)
        ]
        spellings = {entry.name.casefold(): entry.name for entry in known}
        for feature in self.layer.dataProvider().getFeatures():
            name = class_of(feature["class"])
            if name and not feature.geometry().isEmpty():
                point = feature.geometry().asPoint()
                self._ids[point.x(), point.y()] = feature.id()
                self.samples[point.x(), point.y()] = spellings.setdefault(name.casefold(), name)
        self.classes = build_classes(list(spellings.values()), known)
        styles.samples(self.layer, self.classes)
        self.changed.emit()

    @property
    def counts(self) -> Counter[str]:
        return Counter(self.samples.values())

    @property
    def can_undo(self) -> bool:
        return bool(self._undo)

    @property
    def can_redo(self) -> bool:
        return bool(self._redo)

    def change(self, samples: Changes, classes: Sequence[LandClass] | None = None, *, continuing: bool = False) -> None:
        """Write a change. One that is `continuing` the last, as in a drag, is undone with it."""
        step = self._apply(samples, self.classes if classes is None else classes)
        if continuing and self._undo:
            self._undo[-1].samples = {**step.samples, **self._undo[-1].samples}
        else:
            self._undo.append(step)
        self._redo.clear()
        self.changed.emit()

    def undo(self) -> None:
        self._travel(self._undo, self._redo)

    def redo(self) -> None:
        self._travel(self._redo, self._undo)

    def _travel(self, source: list[_Step], target: list[_Step]) -> None:
        if source:
            target.append(self._apply(source[-1].samples, source[-1].classes))
            source.pop()
            self.changed.emit()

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

    def _apply(self, changes: Changes, classes: Sequence[LandClass]) -> _Step:
        changes = {place: name for place, name in changes.items() if self.samples.get(place) != name}
        step = _Step({place: self.samples.get(place) for place in changes}, self.classes)
        self._write_samples(changes)
        if list(classes) != self.classes:
            self._write_classes(classes)
        self.layer.updateExtents()
        self.layer.triggerRepaint()
        return step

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
            self._require(written)
            self._ids.update(zip(added, (feature.id() for feature in features)))
            self.samples.update(added)
        if renamed:
            self._require(
                provider.changeAttributeValues({self._ids[place]: {column: name} for place, name in renamed.items()})
            )
            self.samples.update(renamed)
        if removed:
            self._require(provider.deleteFeatures([self._ids[place] for place in removed]))
            for place in removed:
                del self._ids[place], self.samples[place]

    def _write_classes(self, classes: Sequence[LandClass]) -> None:
        # Writing turns the file's write-ahead log on, which a read-only handle of the samples could not follow.
        self.layer.dataProvider().enterUpdateMode()
        provider, old = self._table.dataProvider(), [row.id() for row in self._table.getFeatures()]
        rows = [QgsFeature(provider.fields()) for _ in classes]
        for row, entry in zip(rows, classes):
            row["class"], row["code"], row["colour"] = entry.name, entry.code, entry.colour
        self._require(provider.addFeatures(rows)[0] and provider.deleteFeatures(old))
        self.classes = list(classes)
        styles.samples(self.layer, self.classes)

    def _require(self, written: bool) -> None:
        if not written:
            raise OutputError.writing(self.path, OSError("QGIS could not change it"))


def class_of(value: object) -> str | None:
    return None if value is None or value == NULL else class_name(value)
