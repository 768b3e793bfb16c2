"""Writing whole rows of a GeoPackage's table at once, in a way that can be undone."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Optional

from qgis.core import QgsFeature, QgsFeatureRequest, QgsVectorLayer

from ...common.errors import OutputError
from ...common.paths import split_layer
from ..bridge.tables import hold, require
from .history import Step

Changes = Mapping[int, Optional[QgsFeature]]  # by feature id; None removes the row


class Rows:
    """A row that comes back gets its old id, so that earlier steps still find it."""

    def __init__(self, layer: QgsVectorLayer) -> None:
        self.layer, self._path = layer, split_layer(layer.source())[0]
        require(layer.isValid() and len(layer.primaryKeyAttributes()) == 1, self._path)
        hold(layer)
        self._key = layer.primaryKeyAttributes()[0]
        self._last_id = int(layer.dataProvider().maximumValue(self._key) or 0)

    def new_id(self) -> int:
        self._last_id += 1
        return self._last_id

    def write(self, changes: Changes) -> Step:
        """All of it or, as far as the file allows, none."""
        request = QgsFeatureRequest().setFilterFids(list(changes))
        found = {row.id(): row for row in self.layer.dataProvider().getFeatures(request)}
        before = {key: found.get(key) for key in changes}
        try:
            self._write(changes, set(found))
        except OutputError:
            with contextlib.suppress(OutputError):
                self._write(before, {row.id() for row in self.layer.dataProvider().getFeatures(request)})
            raise
        finally:
            self.layer.updateExtents()
            self.layer.triggerRepaint()
            self.layer.dataChanged.emit()  # an open attribute table follows
        return partial(self.write, before)

    def _write(self, changes: Changes, present: set[int]) -> None:
        provider = self.layer.dataProvider()
        rows = {key: QgsFeature(row) for key, row in changes.items() if row is not None}
        for key, row in rows.items():
            row.setAttribute(self._key, key)
        if added := [row for key, row in rows.items() if key not in present]:
            require(provider.addFeatures(added)[0], self._path)
        if changed := {key: row for key, row in rows.items() if key in present}:
            values = {
                key: {column: value for column, value in enumerate(row.attributes()) if column != self._key}
                for key, row in changed.items()
            }
            require(provider.changeFeatures(values, {key: row.geometry() for key, row in changed.items()}), self._path)
        if removed := [key for key in present if key not in rows]:
            require(provider.deleteFeatures(removed), self._path)


def together(steps: Sequence[Step]) -> Step:
    """Take all steps. If one fails, those before it are taken back."""
    done: list[Step] = []
    try:
        for step in steps:
            done.append(step())
    except OutputError:
        with contextlib.suppress(OutputError):
            for back in reversed(done):
                back()
        raise
    return partial(together, done[::-1])


def flush(layer: QgsVectorLayer) -> None:
    """Move what SQLite's write-ahead log holds into the file itself, so that a copy of that file alone is whole."""
    from osgeo import ogr

    with contextlib.suppress(RuntimeError, AttributeError):  # nothing is lost: closing the layer does it too
        file = ogr.Open(str(split_layer(layer.source())[0]), 1)
        file.ReleaseResultSet(file.ExecuteSQL("PRAGMA wal_checkpoint(FULL)"))
