"""Correcting a map. Each correction is written at once, to the stored corrections and to the map's file."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from qgis.core import (
    NULL,
    QgsDistanceArea,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProject,
    QgsRectangle,
    QgsWkbTypes,
)

from ...common.classes import LandClass
from ...common.errors import OutputError
from .corrections import CUTS, OVERSHOOT_PIXELS, PAINTED, Corrections, Shape
from .coverage import joined, lines_of, polygons_of, shared_border, with_rim
from .history import Step, together
from .made_map import MadeMap
from .map_draft import CORRECTED, MapDraft, Patch

_FIELDS = ("segment", "class", "code", "confidence", "source", "area_m2")


class MapEditor:
    """The corrections that the Edit tab offers. Geometries are in the map's CRS, and so is the size of a `pixel`.

    Each correction returns the step that takes it back, or None if it changed nothing.
    """

    def __init__(self, made: MadeMap, corrections: Corrections, pixel: float) -> None:
        layer = made.layer
        if layer is None:
            raise OutputError("There is no map in the project. Press Make map on the Label tab.")
        if missing := [name for name in _FIELDS if layer.dataProvider().fields().indexOf(name) < 0]:
            raise OutputError(f"{layer.name()} has no field '{missing[0]}'. Make the map again.")
        self.layer, self._made, self._corrections, self._pixel = layer, made, corrections, pixel

    def patches(self, geometry: QgsGeometry) -> list[Patch]:
        """The patches that a point or a line meets."""
        return MapDraft(self._read, self._pixel).meeting(geometry)

    def reclass(self, point: QgsGeometry, entry: LandClass) -> Step | None:
        """Give the patch at a point a class."""
        draft = self._draft()
        patches = [patch for patch in draft.meeting(point)[:1] if patch.name != entry.name]
        if not patches:
            return None
        self._cut_again(draft, draft.give(patches, entry.name), entry.name)
        return self._save(draft, [self._painting(entry, patches[0].geometry)], entry)

    def reclass_object(self, shape: QgsGeometry, point: QgsGeometry, entry: LandClass) -> Step | None:
        """Give a class to as much of one of the image's objects as lies in the patch at a point."""
        draft = self._draft()
        patches = [patch for patch in draft.meeting(point)[:1] if patch.name != entry.name]
        if not patches:
            return None
        return self._paint(draft, with_rim(shape, patches[0].geometry, self._pixel), entry, patches[0])

    def paint(self, shape: QgsGeometry, entry: LandClass) -> Step | None:
        parts = polygons_of(shape.makeValid())
        return self._paint(self._draft(), joined(parts), entry, None) if parts else None

    def split(self, line: QgsGeometry) -> Step | None:
        draft, reach = self._draft(), OVERSHOOT_PIXELS * self._pixel
        cuts = [
            (name, QgsGeometry.collectGeometry(lines_of(line.intersection(borders.buffer(reach, 2)))))
            for name, borders in draft.split(line)
        ]
        return self._save(draft, [self._corrections.change(CUTS, self.layer.crs(), {}, cuts)], None) if cuts else None

    def merge(self, kept: QgsGeometry, other: QgsGeometry, entry: LandClass) -> Step | None:
        """Join the patch at the point `other` to its neighbour at `kept`, whose class is `entry`."""
        draft = self._draft()
        pair = [*draft.meeting(kept)[:1], *draft.meeting(other)[:1]]
        if len(set(pair)) < 2 or (border := shared_border(pair[0].geometry, pair[1].geometry)).isEmpty():
            return None
        cuts = self._corrections.shapes(CUTS, self.layer.crs())
        shortened = shortened_cuts(cuts, [(entry.name, border)], self._pixel)
        steps = []
        if pair[1].name == entry.name:
            draft.join(pair)
        else:
            self._cut_again(draft, draft.give(pair[1:], entry.name), entry.name, {**cuts, **shortened})
            steps.append(self._painting(entry, pair[1].geometry))
        needed = {key: cut and self._still_needed(draft, cut) for key, cut in shortened.items()}
        return self._save(draft, [self._corrections.change(CUTS, self.layer.crs(), needed), *steps], entry)

    def _still_needed(self, draft: MapDraft, cut: Shape) -> Shape | None:
        """The parts of a cut that run along a border. Any other part could split the merged patch in a later map."""
        name, line = cut
        near = [patch.geometry for patch in draft.meeting(line.buffer(self._pixel, 1)) if patch.name == name]
        borders = [shared_border(*pair).buffer(self._pixel / 100, 1) for pair in itertools.combinations(near, 2)]
        parts = [
            part
            for part in lines_of(line)
            if part.length() <= 1.03 * OVERSHOOT_PIXELS * self._pixel  # It tells the engine where the merge was.
            or any(part.intersection(border).length() > self._pixel / 10 for border in borders)
        ]
        return (name, QgsGeometry.collectGeometry(parts)) if parts else None

    def _draft(self) -> MapDraft:
        if self.layer.isEditable():
            raise OutputError(f"{self.layer.name()} is being edited with QGIS's own tools. Toggle editing off first.")
        if self.layer.subsetString():
            raise OutputError(f"{self.layer.name()} has a filter. Clear it first: Layer > Filter.")
        return MapDraft(self._read, self._pixel)

    def _read(self, box: QgsRectangle) -> Iterator[Patch]:
        for row in self.layer.dataProvider().getFeatures(QgsFeatureRequest().setFilterRect(box)):
            confidence = row["confidence"] if isinstance(row["confidence"], float) else None
            yield Patch(row, row.geometry(), str(row["class"]), confidence, row["source"] == CORRECTED)

    def _paint(self, draft: MapDraft, shape: QgsGeometry, entry: LandClass, within: Patch | None) -> Step | None:
        changed, whole = draft.paint(shape, entry.name, within)
        if changed.isEmpty():
            return None
        self._cut_again(draft, whole, entry.name)
        return self._save(draft, [self._painting(entry, shape if within is None else changed)], entry)

    def _painting(self, entry: LandClass, shape: QgsGeometry) -> Step:
        return self._corrections.change(PAINTED, self.layer.crs(), {}, [(entry.name, shape)])

    def _cut_again(
        self, draft: MapDraft, ground: QgsGeometry, name: str, cuts: dict[int, Shape | None] | None = None
    ) -> None:
        """Keep patches apart that were split, when a neighbour of their class joins them."""
        shapes = filter(None, (self._corrections.shapes(CUTS, self.layer.crs()) if cuts is None else cuts).values())
        crossing = [line for cut_class, line in shapes if cut_class == name and line.intersects(ground)]
        if crossing:
            draft.split(QgsGeometry.collectGeometry([part for line in crossing for part in lines_of(line)]), name)

    def _save(self, draft: MapDraft, steps: Sequence[Step], entry: LandClass | None) -> Step:
        """The corrections are written first. If a crash leaves the map half changed, Make map restores it from them."""
        gone, new = draft.result()
        changes: dict[int, QgsFeature | None] = dict.fromkeys(patch.origin.id() for patch in gone)
        provider = self.layer.dataProvider()
        keys, numbers = (
            itertools.count(int(provider.maximumValue(column) or 0) + 1)
            for column in (self.layer.primaryKeyAttributes()[0], provider.fields().indexOf("segment"))
        )
        # Of a patch's pieces, the largest that keeps its class keeps its number.
        for patch in sorted(new, key=lambda piece: (piece.name != piece.origin["class"], -piece.geometry.area())):
            row, key = self._row(patch, entry), patch.origin.id()
            if changes[key] is not None:
                key, row["segment"] = next(keys), next(numbers)
            changes[key] = row
        return together([*steps, partial(self._made.write_rows, changes)])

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
            ruler = QgsDistanceArea()
            ruler.setSourceCrs(self.layer.crs(), QgsProject.instance().transformContext())
            ruler.setEllipsoid(self.layer.crs().ellipsoidAcronym() or "NONE")
            row["area_m2"] = round(ruler.measureArea(geometry), 4)
        return row


def shortened_cuts(cuts: Mapping[int, Shape], borders: Sequence[Shape], pixel: float) -> dict[int, Shape | None]:
    """The changes that take these borders out of the stored cuts of their class. None removes a whole cut."""
    changes: dict[int, Shape | None] = {}
    for key, (name, line) in cuts.items():
        seams = [border.buffer(pixel / 100, 2) for border_class, border in borders if border_class == name]
        if seams and line.intersects(seam := joined(seams)):
            rest = _beside(line, seam, pixel)
            changes[key] = None if rest.isEmpty() else (name, rest)
    return changes


def _beside(line: QgsGeometry, seam: QgsGeometry, pixel: float) -> QgsGeometry:
    """What is left of a cut without its stretch along a seam. A cut that only crosses the seam stays whole."""
    if line.intersection(seam).length() < pixel / 10:
        return line
    # The ends are extended over the seam's margin, so that they still meet any cut that ends there.
    return QgsGeometry.collectGeometry(
        [part.extendLine(pixel / 50, pixel / 50) for part in lines_of(line.difference(seam))]
    )
