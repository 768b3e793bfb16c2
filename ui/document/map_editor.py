"""Correcting a map. Each change goes at once to the stored corrections and to the map's file, and can be undone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

from qgis.core import (
    NULL,
    QgsDistanceArea,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProject,
    QgsRectangle,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ...common.classes import LandClass
from ...common.errors import OutputError
from .corrections import CUTS, PAINTED, Corrections, Shape
from .coverage import joined, lines_of, polygons_of, shared_border, with_rim
from .history import History, Step
from .map_draft import CORRECTED, MapDraft, Patch
from .rows import Rows, together

_FIELDS = ("segment", "class", "code", "confidence", "source", "area_m2")
_OVERSHOOT_PIXELS = 6  # of a stored cut, so that it still crosses its patch when a new map has moved the edge


class MapEditor:
    """Geometries are in the map's CRS, and `pixel` is the image's pixel size in it.

    Each correction returns whether it changed anything. One that is `continuing` is undone with the one before.
    """

    def __init__(self, layer: QgsVectorLayer, corrections: Corrections, history: History, pixel: float) -> None:
        if missing := [name for name in _FIELDS if layer.dataProvider().fields().indexOf(name) < 0]:
            raise OutputError(f"{layer.name()} has no field '{missing[0]}'. Make the map again.")
        self.layer, self._corrections, self._history, self._pixel = layer, corrections, history, pixel
        self._rows = Rows(layer)
        self._last_segment = int(layer.dataProvider().maximumValue(layer.fields().indexOf("segment")) or 0)
        self._ruler = QgsDistanceArea()
        self._ruler.setSourceCrs(layer.crs(), QgsProject.instance().transformContext())
        self._ruler.setEllipsoid(layer.crs().ellipsoidAcronym() or "NONE")

    def check_free(self) -> None:
        if self.layer.isEditable():
            raise OutputError(f"{self.layer.name()} is being edited with QGIS's own tools. Toggle editing off first.")
        if self.layer.subsetString():
            raise OutputError(f"{self.layer.name()} has a filter. Clear it first: Layer > Filter.")

    def patches(self, geometry: QgsGeometry) -> list[Patch]:
        """Those that a point or a line meets."""
        return MapDraft(self._read, self._pixel).meeting(geometry)

    def reclass(self, point: QgsGeometry, entry: LandClass) -> bool:
        """Give the patch at a point a class."""
        draft = self._draft()
        patches = [patch for patch in draft.meeting(point)[:1] if patch.name != entry.name]
        return bool(patches) and self._give(draft, patches[0], patches[0].geometry, entry)

    def adopt(self, patch: QgsGeometry, entry: LandClass) -> bool:
        """Store a class that a patch was given outside this editor, and join the patch to its like."""
        draft = self._draft()
        return any(self._give(draft, own, patch, entry) for own in draft.meeting(patch.pointOnSurface())[:1])

    def reclass_object(
        self, shape: QgsGeometry, point: QgsGeometry, entry: LandClass, *, continuing: bool = False
    ) -> bool:
        """Give a class to as much of one of the image's objects as lies in the patch at a point."""
        draft = self._draft()
        return any(
            self._paint(draft, with_rim(shape, patch.geometry, self._pixel), entry, patch, continuing)
            for patch in draft.meeting(point)[:1]
            if patch.name != entry.name
        )

    def paint(self, shape: QgsGeometry, entry: LandClass) -> bool:
        parts = polygons_of(shape.makeValid())
        return bool(parts) and self._paint(self._draft(), joined(parts), entry, None, False)

    def split(self, line: QgsGeometry) -> bool:
        draft, reach = self._draft(), _OVERSHOOT_PIXELS * self._pixel
        cuts = [
            (name, QgsGeometry.collectGeometry(lines_of(line.intersection(borders.buffer(reach, 2)))))
            for name, borders in draft.split(line)
        ]
        return bool(cuts) and self._save(
            draft, [self._corrections.change(CUTS, self.layer.crs(), {}, cuts)], None, False
        )

    def merge(self, kept: QgsGeometry, other: QgsGeometry, entry: LandClass, *, continuing: bool = False) -> bool:
        """Join the patch at the point `other` to its neighbour at `kept`, whose class is `entry`."""
        draft = self._draft()
        pair = [*draft.meeting(kept)[:1], *draft.meeting(other)[:1]]
        if len(set(pair)) < 2 or (border := shared_border(pair[0].geometry, pair[1].geometry)).isEmpty():
            return False
        cuts, seam = self._corrections.shapes(CUTS, self.layer.crs()), border.buffer(self._pixel / 100, 2)
        healed: dict[int, Shape | None] = {}
        for key, (name, line) in cuts.items():
            if name == entry.name and line.intersects(seam):
                rest = _beside(line, seam, self._pixel)
                healed[key] = (name, rest) if not rest.isEmpty() else None
        steps = [self._corrections.change(CUTS, self.layer.crs(), healed)]
        if pair[1].name == entry.name:
            draft.join(pair)
        else:
            self._cut_again(draft, draft.give(pair[1:], entry.name), entry.name, {**cuts, **healed})
            steps.append(self._painting(entry, pair[1].geometry))
        return self._save(draft, steps, entry, continuing)

    def _draft(self) -> MapDraft:
        self.check_free()
        return MapDraft(self._read, self._pixel)

    def _read(self, box: QgsRectangle) -> Iterator[Patch]:
        for row in self.layer.dataProvider().getFeatures(QgsFeatureRequest().setFilterRect(box)):
            confidence = row["confidence"] if isinstance(row["confidence"], float) else None
            yield Patch(row, row.geometry(), str(row["class"]), confidence, row["source"] == CORRECTED)

    def _give(self, draft: MapDraft, patch: Patch, stored: QgsGeometry, entry: LandClass) -> bool:
        self._cut_again(draft, draft.give([patch], entry.name), entry.name)
        return self._save(draft, [self._painting(entry, stored)], entry, False)

    def _paint(self, draft: MapDraft, shape: QgsGeometry, entry: LandClass, within: Patch | None, more: bool) -> bool:
        changed, whole = draft.paint(shape, entry.name, within)
        if changed.isEmpty():
            return False
        self._cut_again(draft, whole, entry.name)
        return self._save(draft, [self._painting(entry, shape if within is None else changed)], entry, more)

    def _painting(self, entry: LandClass, shape: QgsGeometry) -> Step:
        return self._corrections.change(PAINTED, self.layer.crs(), {}, [(entry.name, shape)])

    def _cut_again(
        self, draft: MapDraft, ground: QgsGeometry, name: str, cuts: dict[int, Shape | None] | None = None
    ) -> None:
        """Patches that were split stay so, when a neighbour of their class joins them."""
        shapes = filter(None, (self._corrections.shapes(CUTS, self.layer.crs()) if cuts is None else cuts).values())
        if lines := [
            part for own, line in shapes if own == name and line.intersects(ground) for part in lines_of(line)
        ]:
            draft.split(QgsGeometry.collectGeometry(lines), name)

    def _save(self, draft: MapDraft, steps: Sequence[Step], entry: LandClass | None, continuing: bool) -> bool:
        """The corrections are written first: from them, Make map restores what a crash would leave half done."""
        gone, new = draft.result()
        changes: dict[int, QgsFeature | None] = dict.fromkeys(patch.origin.id() for patch in gone)
        # Of a patch's pieces, the largest that keeps its class keeps its number.
        for patch in sorted(new, key=lambda own: (own.name != own.origin["class"], -own.geometry.area())):
            row, key = self._row(patch, entry), patch.origin.id()
            if changes[key] is not None:
                self._last_segment += 1
                key, row["segment"] = self._rows.new_id(), self._last_segment
            changes[key] = row
        self._history.record(together([*steps, partial(self._rows.write, changes)]), continuing=continuing)
        return True

    def _row(self, patch: Patch, entry: LandClass | None) -> QgsFeature:
        row, geometry = QgsFeature(patch.origin), QgsGeometry(patch.geometry)
        if QgsWkbTypes.isMultiType(self.layer.wkbType()):
            geometry.convertToMultiType()
        row.setGeometry(geometry)
        if entry and patch.name == entry.name:
            if row.fields().indexOf("runner_up") >= 0 and row["runner_up"] == entry.name:
                row["runner_up"] = row["class"]
            row["class"], row["code"] = entry.name, entry.code
        if patch.corrected:
            row["source"] = CORRECTED
        if patch.confidence is not None:
            row["confidence"] = round(patch.confidence, 3)
        reshaped = abs(geometry.area() - patch.origin.geometry().area()) > 1e-4 * self._pixel**2
        if reshaped and not (row["area_m2"] is None or row["area_m2"] == NULL):
            row["area_m2"] = round(self._ruler.measureArea(geometry), 4)
        return row


def _beside(line: QgsGeometry, seam: QgsGeometry, pixel: float) -> QgsGeometry:
    """What is left of a cut without its stretch along a seam. A cut that only crosses the seam stays whole."""
    if line.intersection(seam).length() < pixel / 10:
        return line
    # The ends reach back over the seam's margin, to go on meeting any cut that ends there.
    return QgsGeometry.collectGeometry(
        [part.extendLine(pixel / 50, pixel / 50) for part in lines_of(line.difference(seam))]
    )
