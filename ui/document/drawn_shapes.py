"""Shapes without a class that are kept with the samples: split lines, and the study area."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeedback,
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingUtils,
)

from ..bridge.crs import reprojected
from ..bridge.layer_files import VectorExport
from ..bridge.tables import create_table, open_table
from .history import Step
from .rows import Rows


class DrawnShapes:
    """The file gets the layer at the first shape. `kind` is its geometry type, such as MultiPolygon."""

    def __init__(self, path: Path, table: str, kind: str) -> None:
        self._path, self._table, self._kind = path, table, kind
        layer = open_table(path, table)
        self._rows = Rows(layer) if layer.isValid() else None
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
            context, folder = QgsProcessingContext(), Path(QgsProcessingUtils.generateTempFilename("_")).parent
            export = VectorExport(QgsProcessingFeatureSource(layer, context), self._table)
            self._exports[state] = export.write(folder, QgsFeedback())
        return self._exports.get(state)
