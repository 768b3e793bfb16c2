"""The areas of a map's classes, from its own fields, so that they follow each edit at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

from qgis.core import QgsFeature, QgsFeatureRequest, QgsVectorLayer

from ...common.counts import count_in_words, number_of, sizes_in_words
from ..bridge import styles

_HECTARE = 10_000
_MEDIANS = {
    "median_m2": "area_m2",
    "median_length_m": "length_m",
    "median_width_m": "width_m",
    "median_height_m": "height_max",
}


@dataclass(frozen=True)
class ClassArea:
    """`sizes` has the median sizes of a counted class's instances. It is None for any other class."""

    name: str
    colour: str | None
    area: float
    share: float
    count: int
    sizes: Mapping[str, float] | None = None
    without_height: int = 0  # instances whose height is empty, in a map that has heights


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
        members: dict[str, list[QgsFeature]] = {}
        for row in rows if measured else layer.getFeatures():
            name = str(row["class"] or "No class")
            areas[name] = areas.get(name, 0) + (row["area_m2"] / _HECTARE if measured else row.geometry().area())
            members.setdefault(name, []).append(row)
        renderer, total = layer.renderer(), sum(areas.values()) or 1
        categories = renderer.categories() if renderer and renderer.type() == "categorizedSymbol" else []
        colours = {str(category.value()): category.symbol().color().name() for category in categories}
        names = [name for name in dict.fromkeys([*colours, *sorted(areas)]) if name in areas]
        codes = styles.counted_codes(layer)
        sizes = {name: _sizes(found) for name, found in members.items() if codes and found[0]["code"] in codes}
        classes = [
            ClassArea(
                name,
                colours.get(name),
                areas[name],
                areas[name] / total,
                len(members[name]),
                sizes.get(name),
                _without_height(members[name]),
            )
            for name in names
        ]
        return cls(classes, measured, styles.is_finished(layer))

    def table(self) -> list[list[str]]:
        """The header, a row for each class, and the total."""
        total = ClassArea("Total", None, sum(c.area for c in self.classes), 1, sum(c.count for c in self.classes))
        digits = 0 if not self.measured else 3 if total.area < 10 else 2 if total.area < 1000 else 1
        header = ["Class", "Hectares" if self.measured else "Area", "Share", "Patches" if self.finished else "Polygons"]
        rows = [[c.name, f"{c.area:,.{digits}f}", f"{c.share:.1%}", f"{c.count:,}"] for c in (*self.classes, total)]
        if any(entry.sizes is not None for entry in self.classes):  # Houses and patches of grass have no common total.
            header[-1], rows[-1][-1] = "Number", ""
            for texts, entry in zip(rows, self.classes):
                count = None if entry.sizes is None else entry.count
                texts[-1] = count_in_words({"class": entry.name, "patches": entry.count, "count": count})
        return [header, *rows]

    def counts(self) -> list[str]:
        """For each counted class: its number, its density on the whole map, and its sizes."""
        hectares, texts = sum(entry.area for entry in self.classes), []
        for entry in self.classes:
            if entry.sizes is not None:
                density = entry.count / hectares if self.measured and hectares else None
                sizes = sizes_in_words({"per_hectare": density, **entry.sizes})
                unknown = f" No height is known for {entry.without_height:,} of them." if entry.without_height else ""
                texts.append(f"{number_of(entry.count, entry.name)}{': ' if sizes else ''}{sizes}.{unknown}")
        return texts


def _without_height(rows: Sequence[QgsFeature]) -> int:
    has_heights = rows[0].fields().indexOf("height_max") >= 0
    return sum(not isinstance(row["height_max"], float) for row in rows) if has_heights else 0


def _sizes(rows: Sequence[QgsFeature]) -> dict[str, float]:
    """The medians, under the names that they have in a summary."""
    fields = {name: field for name, field in _MEDIANS.items() if rows[0].fields().indexOf(field) >= 0}
    known = {name: [row[field] for row in rows if isinstance(row[field], float)] for name, field in fields.items()}
    return {name: median(values) for name, values in known.items() if values}
