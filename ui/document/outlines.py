"""Tables of outlines of single things in the samples file: the examples, and the kept and removed instances."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from qgis.core import QgsCoordinateReferenceSystem, QgsFeature, QgsGeometry

from ...common.classes import class_name
from ..bridge.crs import reprojected
from ..bridge.tables import create_table, find_table, open_table
from .coverage import polygons_of, valid
from .history import Step, together
from .rows import Rows

EXAMPLES, INSTANCES = "examples", "instances"
_FIELDS = {EXAMPLES: "field=class:string", INSTANCES: "field=class:string&field=kept:integer"}


@dataclass(frozen=True)
class Outline:
    """One thing of the class `name`. If it is not `kept`, the user has said that there is no such thing here."""

    name: str
    geometry: QgsGeometry
    kept: bool = True


class OutlineTable:
    """One such table, which the file gets at the first outline. It is read afresh, so it may be edited elsewhere."""

    def __init__(self, path: Path, table: str) -> None:
        self._path, self._table = path, table
        layer = find_table(path, table)
        self._rows = None if layer is None else Rows(layer)

    def __len__(self) -> int:
        return len(self._rows.layer.allFeatureIds()) if self._rows else 0

    @property
    def crs(self) -> QgsCoordinateReferenceSystem:
        return self._rows.layer.crs() if self._rows else QgsCoordinateReferenceSystem()

    def read(self, crs: QgsCoordinateReferenceSystem | None = None) -> dict[int, Outline]:
        """The outlines by their ids, in `crs` or else in the table's. Rows without a class or an area are left out."""
        if self._rows is None:
            return {}
        layer, found = self._rows.layer, {}
        for row in layer.getFeatures():
            name, geometry = class_name(row["class"] or ""), valid(row.geometry())
            if crs is not None and crs != layer.crs():
                geometry = reprojected(geometry, layer.crs(), crs)
            if name and not geometry.isEmpty():
                found[row.id()] = Outline(name, geometry, self._table == EXAMPLES or row["kept"] != 0)
        return found

    def change(
        self, crs: QgsCoordinateReferenceSystem, changed: Mapping[int, Outline | None], added: Sequence[Outline] = ()
    ) -> Step:
        """The step that writes these rows. None removes one."""
        if not (changed or added):
            return partial(together, [])
        if self._rows is None:
            create_table(self._path, self._table, f"MultiPolygon?{_FIELDS[self._table]}", crs)
            self._rows = Rows(open_table(self._path, self._table))
        rows = self._rows
        outlines = {**changed, **{rows.new_id(): outline for outline in added}}
        return partial(rows.write, {key: outline and _row(rows, crs, outline) for key, outline in outlines.items()})

    def replace_class(self, old: str | None, new: str | None) -> Step:
        """Give the outlines of the class `old` the class `new`. No `old` means all, and no `new` removes them."""
        changes = {
            key: replace(outline, name=new) if new else None
            for key, outline in self.read().items()
            if old is None or outline.name.casefold() == old.casefold()
        }
        return self.change(self.crs, changes)()


def same_thing(one: QgsGeometry, other: QgsGeometry) -> bool:
    """Whether one of two outlines covers most of the other."""
    return bool(one.boundingBoxIntersects(other)) and one.intersection(other).area() > min(one.area(), other.area()) / 2


def trimmed(outline: Outline, ground: QgsGeometry) -> Outline | None:
    """What is left of an outline without this ground. None if that is less than half of it."""
    if not outline.geometry.boundingBoxIntersects(ground):
        return outline
    area = outline.geometry.area()
    rest = max(polygons_of(outline.geometry.difference(ground)), key=QgsGeometry.area, default=QgsGeometry())
    if rest.area() < area / 2:
        return None
    return outline if rest.area() > 0.999 * area else replace(outline, geometry=rest)


def _row(rows: Rows, crs: QgsCoordinateReferenceSystem, outline: Outline) -> QgsFeature:
    row, shape = QgsFeature(rows.layer.fields()), reprojected(outline.geometry, crs, rows.layer.crs())
    shape.convertToMultiType()
    row.setGeometry(shape)
    row["class"] = outline.name
    if row.fields().indexOf("kept") >= 0:
        row["kept"] = int(outline.kept)
    return row
