"""The corrections of a map, as geometry in the samples' GeoPackage. docs/model-format.md describes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from qgis.core import QgsCoordinateReferenceSystem, QgsFeature, QgsGeometry

from ..bridge.crs import reprojected
from ..bridge.database import table_names
from ..bridge.layer_files import exported_copy
from ..bridge.tables import create_table, open_table
from .history import Step, together
from .outlines import INSTANCES, OutlineTable
from .rows import Rows

PAINTED, CUTS = "corrections", "cuts"
OVERSHOOT_PIXELS = 6  # of the image's file, by which a stored cut is longer than its border, at each end
_TABLES = {PAINTED: "MultiPolygon?field=class:string", CUTS: "MultiLineString?field=class:string"}
Shape = tuple[str, QgsGeometry]  # a class's name, and a geometry


class Corrections:
    """The painted polygons, the cuts, and the `instances` that were kept or removed. Layers are added as needed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._tables = {table: Rows(open_table(path, table)) for table in table_names(path) if table in _TABLES}
        self.instances = OutlineTable(path, INSTANCES)

    def __len__(self) -> int:
        return len(self.instances) + sum(len(rows.layer.allFeatureIds()) for rows in self._tables.values())

    def exported(self) -> str | None:
        """A copy for an algorithm's CORRECTIONS, which later changes do not reach. None if there are none."""
        if not len(self):
            return None
        self._create_tables(self.instances.crs)
        return exported_copy(self._tables[PAINTED].layer)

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
        self._create_tables(crs)
        rows = self._tables[table]
        shapes = {**changed, **{rows.new_id(): shape for shape in added}}
        return partial(rows.write, {key: shape and _row(rows, crs, *shape) for key, shape in shapes.items()})

    def replace_class(self, old: str | None, new: str | None) -> Step:
        """Give the corrections of the class `old` the class `new`. No `old` means all, and no `new` removes them."""
        steps: list[Step] = [partial(self.instances.replace_class, old, new)]
        for table, rows in list(self._tables.items()):
            crs = rows.layer.crs()
            found = {key: geometry for key, (name, geometry) in self.shapes(table, crs).items() if old in (None, name)}
            steps.append(self.change(table, crs, {key: (new, shape) if new else None for key, shape in found.items()}))
        return together(steps)

    def _create_tables(self, crs: QgsCoordinateReferenceSystem) -> None:
        for name, definition in _TABLES.items():
            if name not in self._tables:
                create_table(self._path, name, definition, crs)
                self._tables[name] = Rows(open_table(self._path, name))


def _row(rows: Rows, crs: QgsCoordinateReferenceSystem, name: str, geometry: QgsGeometry) -> QgsFeature:
    row, shape = QgsFeature(rows.layer.fields()), reprojected(geometry, crs, rows.layer.crs())
    shape.convertToMultiType()
    row.setGeometry(shape)
    row["class"] = name
    return row
