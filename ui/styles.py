"""How our layers look."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsFillSymbol,
    QgsMarkerSymbol,
    QgsRendererCategory,
    QgsSingleSymbolRenderer,
    QgsVectorLayer,
)

from ..common.classes import LandClass


def by_class(layer: QgsVectorLayer, classes: Sequence[LandClass]) -> None:
    # An outline in the fill's own colour hides the hairlines between neighbours.
    _categorise(
        layer,
        classes,
        [
            QgsFillSymbol.createSimple({"color": c.colour, "outline_color": c.colour, "outline_width": "0"})
            for c in classes
        ],
    )


def samples(layer: QgsVectorLayer, classes: Sequence[LandClass]) -> None:
    look = {"outline_color": "white", "outline_width": "0.4", "size": "2.6"}
    _categorise(layer, classes, [QgsMarkerSymbol.createSimple({"color": entry.colour, **look}) for entry in classes])


def outline(layer: QgsVectorLayer) -> None:
    layer.setRenderer(
        QgsSingleSymbolRenderer(
            QgsFillSymbol.createSimple({"style": "no", "outline_color": "#ffe14d", "outline_width": "0"})
        )
    )


def _categorise(layer: QgsVectorLayer, classes: Sequence[LandClass], symbols: Sequence[object]) -> None:
    categories = [QgsRendererCategory(entry.name, symbol, entry.name) for entry, symbol in zip(classes, symbols)]
    layer.setRenderer(QgsCategorizedSymbolRenderer("class", categories))
