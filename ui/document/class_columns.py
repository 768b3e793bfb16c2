"""Renaming and merging a class in the tables that hold class names: the map, and the validation points.

These tables can be replaced between a change and its undo, by Make map or by drawing new points. So each step looks
the tables up again, and trusts the ids of rows only in a table that is still the same.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Callable

from qgis.core import QgsExpression, QgsFeatureRequest, QgsVectorLayer

from ...common.classes import LandClass
from ..bridge.project import path_of
from ..bridge.tables import hold, require
from .history import Step, together
from .samples_file import class_of


@dataclass(frozen=True)
class ClassColumn:
    """A field of class names. `key` stays the same for as long as the table's rows keep their ids.

    `code_field` follows the name. In a column that must stay `distinct`, two names never become one.
    `written` is called with the ids of the rows that have changed.
    """

    key: Hashable
    layer: QgsVectorLayer
    field: str
    written: Callable[[Collection[int]], None]
    code_field: str = ""
    distinct: bool = False

    def rows(self, name: str) -> set[int]:
        """The ids of the rows with this name, in upper or lower case."""
        provider = self.layer.dataProvider()
        values = provider.uniqueValues(provider.fields().lookupField(self.field))
        spellings = [value for value in values if (class_of(value) or "").casefold() == name.casefold()]
        if not spellings:
            return set()
        listed = ", ".join(QgsExpression.quotedValue(value) for value in spellings)
        request = QgsFeatureRequest().setFilterExpression(f"{QgsExpression.quotedColumnRef(self.field)} IN ({listed})")
        return {row.id() for row in provider.getFeatures(request.setFlags(QgsFeatureRequest.Flag.NoGeometry))}

    def write(self, rows: Collection[int], entry: LandClass) -> None:
        """The name and the code are written one after the other. A map takes both at once for a correction."""
        if not rows:
            return
        hold(self.layer)
        provider = self.layer.dataProvider()
        for field, value in ((self.field, entry.name), (self.code_field, entry.code)):
            if (column := provider.fields().lookupField(field)) >= 0:
                require(provider.changeAttributeValues({row: {column: value} for row in rows}), path_of(self.layer))
        self.written(rows)


Columns = Callable[[], Sequence[ClassColumn]]
_RowsByKey = Mapping[Hashable, Collection[int]]


def rename(columns: Columns, old: LandClass, new: LandClass, spared: _RowsByKey | None = None) -> Step:
    """Give every row of the class `old` the class `new`, except for the `spared` rows."""
    had_the_name, steps = {}, []
    for column in columns():
        rows = column.rows(old.name)
        had_the_name[column.key] = column.rows(new.name) - rows
        if not (column.distinct and had_the_name[column.key]):
            steps.append(partial(_write, column, rows - set((spared or {}).get(column.key, ())), old, new))
    together(steps)
    return partial(rename, columns, new, old, had_the_name)


def merge(columns: Columns, old: LandClass, into: LandClass) -> Step:
    """Give every row of the class `old` the class `into`. The way back restores only those rows."""
    found = [(column, column.rows(old.name)) for column in columns() if not column.distinct]
    together([partial(_write, column, rows, old, into) for column, rows in found])
    return partial(_separate, columns, old, into, {column.key: rows for column, rows in found})


def _separate(columns: Columns, old: LandClass, into: LandClass, merged: _RowsByKey) -> Step:
    found = [(column, column.rows(into.name).intersection(merged.get(column.key, ()))) for column in columns()]
    together([partial(_write, column, rows, into, old) for column, rows in found])
    return partial(merge, columns, old, into)


def _write(column: ClassColumn, rows: Collection[int], old: LandClass, new: LandClass) -> Step:
    column.write(rows, new)
    return partial(_write, column, rows, new, old)
