"""One correction of a map, worked out in memory: painting, splitting and merging its patches."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Callable

from qgis.core import QgsFeature, QgsGeometry, QgsRectangle

from .coverage import Prepared, adjoin, corners, divided, joined, outline, polygons_of, shared_border

CORRECTED = "corrected"


@dataclass(frozen=True, eq=False)
class Patch:
    """One polygon of the map. `origin` is the row that it comes from, whose other fields it keeps."""

    origin: QgsFeature
    geometry: QgsGeometry
    name: str
    confidence: float | None
    corrected: bool = False


class MapDraft:
    """The patches around one correction. `read` gives those near a box, and `result` tells what to write.

    A patch of a `counted` class is one instance. It joins no neighbour by itself, and never falls into pieces.
    """

    def __init__(
        self, read: Callable[[QgsRectangle], Iterable[Patch]], pixel: float, counted: Collection[str] = ()
    ) -> None:
        self._read, self._counted = read, counted
        self._tolerance = pixel * 1e-4  # far above the rounding of coordinates
        self._sliver = 2 * pixel**2  # A smaller rest of a painted patch would be counted, though nobody sees it.
        self._stored: dict[int, Patch] = {}
        self._patches: list[Patch] = []

    def result(self) -> tuple[list[Patch], list[Patch]]:
        """The map's patches that are gone, and those that take their place."""
        stored, present = set(self._stored.values()), set(self._patches)
        gone = [patch for patch in self._stored.values() if patch not in present]
        return gone, [patch for patch in self._patches if patch not in stored]

    def meeting(self, geometry: QgsGeometry) -> list[Patch]:
        box, prepared = geometry.boundingBox().buffered(self._tolerance), Prepared(geometry)
        for patch in self._read(box):
            if patch.origin.id() not in self._stored:
                self._stored[patch.origin.id()] = patch
                self._patches.append(patch)
        return [p for p in self._patches if p.geometry.boundingBox().intersects(box) and prepared.meets(p.geometry)]

    def paint(self, shape: QgsGeometry, name: str, within: Patch | None = None) -> tuple[QgsGeometry, QgsGeometry]:
        """Give the ground in a shape a class. Returns the ground that changed, and the patches that now hold it."""
        painted, loose = self._cut_out(shape, lambda patch: patch.name != name and within in (None, patch))
        if not painted:
            return QgsGeometry(), QgsGeometry()
        painted += loose
        return joined([patch.geometry for patch in painted]), self.give(painted, name)

    def place(self, shape: QgsGeometry, name: str, replaced: Sequence[Patch]) -> tuple[Patch | None, list[Patch]]:
        """Make a shape one patch, in the place of others. Returns it, and the pieces that need another class now."""
        inside, loose = self._cut_out(shape, lambda _: True, replaced)
        if not inside:
            return None, []
        parts = self._dissolve(inside, [replace(patch, name=name, confidence=1.0) for patch in inside], corrected=True)
        made = sorted(self._patches[-len(polygons_of(parts)) :], key=lambda patch: patch.geometry.area())
        return made[-1], [*loose, *made[:-1]]

    def ground_around(self, patch: Patch) -> str | None:
        """The other class, not a counted one, with which a patch has the longest border."""
        rim, lengths = outline(patch.geometry), dict[str, float]()
        for other in self.meeting(rim):
            if other.name != patch.name and other.name not in self._counted:
                lengths[other.name] = lengths.get(other.name, 0) + rim.intersection(other.geometry).length()
        return max(lengths, key=lengths.__getitem__, default=None)

    def _cut_out(
        self, shape: QgsGeometry, wanted: Callable[[Patch], bool], replaced: Sequence[Patch] = ()
    ) -> tuple[list[Patch], list[Patch]]:
        """Divide the wanted patches along a shape. Returns the pieces in it, and those outside that cannot stay."""
        patches, inside = self.meeting(shape.buffer(self._tolerance, 1)), Prepared(shape)
        painted: list[Patch] = []
        remains = []
        for patch, faces in zip(patches, divided([p.geometry for p in patches], outline(shape), self._tolerance)):
            taken = [wanted(patch) and inside.meets(face.pointOnSurface()) for face in faces]
            painted += [replace(patch, geometry=face) for face, take in zip(faces, taken) if take]
            remains.append(([face for face, take in zip(faces, taken) if not take], any(taken)))
        if not painted:
            return [], []
        loose: list[Patch] = []
        for patch, (faces, lost) in zip(patches, remains):
            if lost:
                pieces = polygons_of(joined(faces)) if faces else []
                painted += [replace(patch, geometry=piece) for piece in pieces if piece.area() < self._sliver]
                pieces = sorted((piece for piece in pieces if piece.area() >= self._sliver), key=QgsGeometry.area)[::-1]
                staying = 0 if patch in replaced else 1 if patch.name in self._counted else len(pieces)
                self._replace(patch, pieces[:staying])
                loose += [replace(patch, geometry=piece) for piece in pieces[staying:]]
            else:
                self._refit(patch, faces)
        self._patches += [*painted, *loose]
        return painted, loose

    def give(self, patches: Sequence[Patch], name: str) -> QgsGeometry:
        """Give whole patches a class, and join them to their neighbours of that class. Returns what they became."""
        ground = joined([patch.geometry for patch in patches])
        near = [] if name in self._counted else self.meeting(ground)
        alike = [p for p in near if p.name == name and p not in patches and adjoin(p.geometry, ground)]
        certain = [replace(patch, name=name, confidence=1.0) for patch in patches]
        return self._dissolve([*patches, *alike], [*certain, *alike], corrected=True)

    def join(self, patches: Sequence[Patch]) -> QgsGeometry:
        """Make one patch of neighbours of one class."""
        return self._dissolve(patches, patches, corrected=False)

    def split(self, line: QgsGeometry, name: str | None = None) -> list[tuple[str, QgsGeometry]]:
        """Split the patches, of one class or of all, that a line crosses. Returns each one's class and new borders."""
        patches = self.meeting(line.buffer(self._tolerance, 1))
        faces = divided([patch.geometry for patch in patches], line, self._tolerance) if patches else []
        crossed = [
            name in (None, patch.name) and len(pieces) > len(polygons_of(patch.geometry))
            for patch, pieces in zip(patches, faces)
        ]
        if not any(crossed):
            return []
        cuts = []
        for patch, pieces, is_crossed in zip(patches, faces, crossed):
            if is_crossed:
                self._replace(patch, pieces)
                borders = [
                    shared_border(first, second) for index, first in enumerate(pieces) for second in pieces[:index]
                ]
                cuts.append((patch.name, joined([border for border in borders if not border.isEmpty()])))
            else:
                self._refit(patch, pieces)
        return cuts

    def _replace(self, patch: Patch, pieces: Sequence[QgsGeometry]) -> None:
        self._patches.remove(patch)
        self._patches += [replace(patch, geometry=piece) for piece in pieces]

    def _refit(self, patch: Patch, faces: Sequence[QgsGeometry]) -> None:
        """A neighbour keeps its shape, and gains the vertices at which its border was crossed."""
        whole, old = joined(faces) if faces else QgsGeometry(), patch.geometry
        if not faces:  # it was itself a sliver
            self._replace(patch, [])
        elif whole.constGet().nCoordinates() != old.constGet().nCoordinates() or corners(whole) != corners(old):
            self._replace(patch, [whole])

    def _dissolve(self, old: Sequence[Patch], members: Sequence[Patch], corrected: bool) -> QgsGeometry:
        whole = joined([patch.geometry for patch in members])
        points = [patch.geometry.pointOnSurface() for patch in members]
        for patch in old:
            self._patches.remove(patch)
        for part in polygons_of(whole):
            prepared = Prepared(part)
            inside = [patch for patch, point in zip(members, points) if prepared.meets(point)] or list(members)
            # The largest patch that already had this class gives its number and its other fields.
            largest = max(
                inside, key=lambda patch: (patch in old, patch.origin["class"] == patch.name, patch.geometry.area())
            )
            weighed = [(patch.confidence, patch.geometry.area()) for patch in inside if patch.confidence is not None]
            total = sum(area for _, area in weighed)
            confidence = sum(value * area for value, area in weighed) / total if total else None
            marked = corrected or any(patch.corrected for patch in inside)
            self._patches.append(replace(largest, geometry=part, confidence=confidence, corrected=marked))
        return whole
