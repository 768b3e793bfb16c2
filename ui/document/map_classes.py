"""Keeping a map's classes, in its rows and in its style, in step with those of the samples."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import QgsExpression, QgsFeature, QgsFeatureRequest, QgsVectorLayer

from ...common import map_style
from ...common.classes import LandClass
from ...common.paths import split_layer
from ..bridge import styles
from ..bridge.tables import hold, open_table
from .rows import flush


def follow(layer: QgsVectorLayer, old: Sequence[LandClass], new: Sequence[LandClass]) -> None:
    """Take over a new name, colour or class. A class that was merged or deleted stays until the next map."""
    changed = [(before, after) for before, after in zip(old, new) if before.name != after.name]
    if len(old) == len(new) and len(changed) == 1 and not layer.isEditable():
        _rename(layer, *changed[0])
    renderer = layer.renderer()
    if renderer is None or renderer.type() != "categorizedSymbol" or renderer.classAttribute() != "class":
        return
    # A colour that the user gave the map in QGIS stays, until they give the class another in the panel.
    shown = {str(category.value()): category.symbol().color().name() for category in renderer.categories()}
    own = [LandClass(c.name, c.code, shown.get(c.name, c.colour)) if c in old else c for c in new]
    names = {entry.name for entry in new}
    for name, colour in shown.items():
        for row in _rows(layer, "class", name, limit=1) if name not in names else ():
            own.append(LandClass(name, row["code"] if isinstance(row["code"], int) else 0, colour))
    styles.by_class(layer, own)
    layer.triggerRepaint()
    _store_style(layer, own)
    flush(layer)


def _rows(layer: QgsVectorLayer, field: str, name: str, limit: int = -1) -> list[QgsFeature]:
    request = QgsFeatureRequest().setFilterExpression(f'"{field}" = {QgsExpression.quotedString(name)}')
    return list(layer.dataProvider().getFeatures(request.setFlags(QgsFeatureRequest.Flag.NoGeometry).setLimit(limit)))


def _rename(layer: QgsVectorLayer, old: LandClass, new: LandClass) -> None:
    """Name and code change one after the other: together, the file would take them for a correction."""
    hold(layer)
    provider = layer.dataProvider()
    for field, name, changed, value in (
        ("class", old.name, "class", new.name),
        ("class", new.name, "code", new.code),
        ("runner_up", old.name, "runner_up", new.name),
    ):
        if (column := provider.fields().indexOf(changed)) >= 0:
            rows = [row for row in _rows(layer, field, name) if row[column] != value]
            provider.changeAttributeValues({row.id(): {column: value} for row in rows})


def _store_style(layer: QgsVectorLayer, classes: Sequence[LandClass]) -> None:
    path = split_layer(layer.source())[0]
    if open_table(path, "layer_styles").isValid() and not layer.isEditable():
        hold(layer)
        table = open_table(path, "layer_styles")  # opened earlier, it would meet the switch that `hold` makes
        style = {table.fields().indexOf("styleQML"): map_style.qml(classes, outlined=styles.is_finished(layer))}
        table.dataProvider().changeAttributeValues(
            {row.id(): style for row in _rows(table, "styleName", map_style.STYLE_NAME)}
        )
