"""The areas of a map's classes, from its own fields, so that they follow each edit at once."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from qgis.core import QgsFeatureRequest, QgsVectorLayer

from ..bridge import styles

_HECTARE = 10_000


@dataclass(frozen=True)
class ClassArea:
    name: str
    colour: str | None
    area: float
    share: float
    count: int


@dataclass(frozen=True)
class Areas:
    """The area of each class: in hectares if the map is `measured`, and else in square map units.

    Only in a `finished` map is each polygon a whole patch.
    """

    classes: list[ClassArea]
    measured: bool
    finished: bool

    @classmethod
    def of(cls, layer: QgsVectorLayer) -> Areas:
        """The classes come in the legend's order. Unsaved edits are included, and rows that a filter hides are not."""
        rows = list(layer.getFeatures(QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)))
        measured = layer.fields().indexOf("area_m2") >= 0 and all(isinstance(row["area_m2"], float) for row in rows)
        areas: dict[str, float] = {}
        counts: Counter[str] = Counter()
        for row in rows if measured else layer.getFeatures():
            name = str(row["class"] or "No class")
            areas[name] = areas.get(name, 0) + (row["area_m2"] / _HECTARE if measured else row.geometry().area())
            counts[name] += 1
        renderer, total = layer.renderer(), sum(areas.values()) or 1
        categories = renderer.categories() if renderer and renderer.type() == "categorizedSymbol" else []
        colours = {str(category.value()): category.symbol().color().name() for category in categories}
        names = [name for name in dict.fromkeys([*colours, *sorted(areas)]) if name in areas]
        classes = [ClassArea(name, colours.get(name), areas[name], areas[name] / total, counts[name]) for name in names]
        return cls(classes, measured, styles.is_finished(layer))

    def table(self) -> list[list[str]]:
        """The header, a row for each class, and the total."""
        total = ClassArea("Total", None, sum(c.area for c in self.classes), 1, sum(c.count for c in self.classes))
        digits = 0 if not self.measured else 3 if total.area < 10 else 2 if total.area < 1000 else 1
        header = ["Class", "Hectares" if self.measured else "Area", "Share", "Patches" if self.finished else "Polygons"]
        rows = [[c.name, f"{c.area:,.{digits}f}", f"{c.share:.1%}", f"{c.count:,}"] for c in (*self.classes, total)]
        return [header, *rows]
