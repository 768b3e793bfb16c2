"""The corrections of a map, as geometry in the samples' GeoPackage. docs/model-format.md describes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from qgis.core import QgsCoordinateReferenceSystem, QgsFeature, QgsGeometry

from ...common.paths import join_layer
from ..bridge.crs import reprojected
from ..bridge.tables import create_table, open_table
from .history import Step
from .rows import Rows, together

PAINTED, CUTS = "corrections", "cuts"
_TABLES = {PAINTED: "MultiPolygon?field=class:string", CUTS: "MultiLineString?field=class:string"}
Shape = tuple[str, QgsGeometry]  # with its class


class Corrections:
    """The file gets its two layers at the first correction."""

    def __init__(self, path: Path) -> None:
        self._path = path
        layers = {table: open_table(path, table) for table in _TABLES}
        self._tables = {table: Rows(layer) for table, layer in layers.items() if layer.isValid()}

    def __len__(self) -> int:
        return sum(len(rows.layer.allFeatureIds()) for rows in self._tables.values())

    @property
    def source(self) -> str | None:
        """The value for an algorithm's CORRECTIONS, if there are any."""
        return join_layer(self._path, PAINTED) if len(self) else None

    def shapes(self, table: str, crs: QgsCoordinateReferenceSystem) -> dict[int, Shape]:
        if table not in self._tables:
            return {}
        layer = self._tables[table].layer
        return {row.id(): (row["class"], reprojected(row.geometry(), layer.crs(), crs)) for row in layer.getFeatures()}

    def change(
        self,
        table: str,
        crs: QgsCoordinateReferenceSystem,
        changed: Mapping[int, Shape | None],
        added: Sequence[Shape] = (),
    ) -> Step:
        """The step that writes these rows. None removes one."""
        for name, definition in _TABLES.items():
            if name not in self._tables:
                create_table(self._path, name, definition, crs)
                self._tables[name] = Rows(open_table(self._path, name))
        rows = self._tables[table]
        shapes = {**changed, **{rows.new_id(): shape for shape in added}}
        return partial(rows.write, {key: shape and _row(rows, crs, *shape) for key, shape in shapes.items()})

    def replace_class(self, old: str | None, new: str | None) -> Step:
        """Rename a class, or with no `new` remove its corrections; with no `old`, remove all. Returns the way back."""
        steps = []
        for table, rows in list(self._tables.items()):
            crs = rows.layer.crs()
            own = {key: geometry for key, (name, geometry) in self.shapes(table, crs).items() if old in (None, name)}
            steps.append(self.change(table, crs, {key: (new, shape) if new else None for key, shape in own.items()}))
        return together(steps)


def _row(rows: Rows, crs: QgsCoordinateReferenceSystem, name: str, geometry: QgsGeometry) -> QgsFeature:
    row, shape = QgsFeature(rows.layer.fields()), reprojected(geometry, crs, rows.layer.crs())
    shape.convertToMultiType()
    row.setGeometry(shape)
    row["class"] = name
    return row
