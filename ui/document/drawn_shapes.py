"""Shapes without a class that are kept with the samples: split lines, and the study area."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
)

from ..bridge.crs import reprojected
from ..bridge.layer_files import exported_copy
from ..bridge.tables import create_table, find_table, open_table
from .history import Step
from .rows import Rows


class DrawnShapes:
    """One table of such shapes, which the file gets at the first. `kind` is a geometry type, such as MultiPolygon."""

    def __init__(self, path: Path, table: str, kind: str) -> None:
        self._path, self._table, self._kind = path, table, kind
        layer = find_table(path, table)
        self._rows = None if layer is None else Rows(layer)
        self._exports: dict[tuple[bytes, ...], str] = {}

    def shapes(self, crs: QgsCoordinateReferenceSystem) -> list[QgsGeometry]:
        layer = self._rows.layer if self._rows else None
        return [] if layer is None else [reprojected(row.geometry(), layer.crs(), crs) for row in layer.getFeatures()]

    def write(self, new: Sequence[QgsGeometry], crs: QgsCoordinateReferenceSystem, *, replacing: bool) -> Step:
        if self._rows is None:
            create_table(self._path, self._table, self._kind, crs)
            self._rows = Rows(open_table(self._path, self._table))
        layer = self._rows.layer
        changes: dict[int, QgsFeature | None] = dict.fromkeys(layer.allFeatureIds() if replacing else ())
        for geometry in new:
            row, shape = QgsFeature(layer.fields()), reprojected(geometry, crs, layer.crs())
            shape.convertToMultiType()
            row.setGeometry(shape)
            changes[self._rows.new_id()] = row
        return self._rows.write(changes)

    def exported(self) -> str | None:
        """A copy for the worker, or None without shapes. Its name changes when, and only when, the shapes do."""
        layer = self._rows.layer if self._rows else None
        state = () if layer is None else tuple(bytes(row.geometry().asWkb()) for row in layer.getFeatures())
        if state and state not in self._exports:
            self._exports[state] = exported_copy(layer)
        return self._exports.get(state)
