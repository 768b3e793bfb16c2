"""Storing what the user says about single things. The latest word wins, and whatever contradicts it gives way.

So the examples, clicks, corrections and instances never disagree, and the order in which they are applied does not
matter.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Callable

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry

from ..bridge.crs import reprojected
from .corrections import CUTS, PAINTED, Shape
from .coverage import joined, lines_of, polygons_of
from .history import Step, together
from .outlines import Outline, same_thing, trimmed
from .samples_file import SamplesFile

_WALL_PIXELS = 2  # A cut this close to an outline runs along its wall, and may be a neighbour's border too.


class InstanceRecord:
    """Geometries are in `crs`, and so is the size of a working `pixel`. Each method writes, and returns its inverse."""

    def __init__(self, file: SamplesFile, crs: QgsCoordinateReferenceSystem, pixel: float) -> None:
        self._file, self._corrections, self._crs, self._pixel = file, file.corrections, crs, pixel

    def add_example(self, outline: Outline) -> Step:
        return together([partial(self._make_room, outline), self._file.examples.change(self._crs, {}, [outline])])

    def keep(self, outlines: Sequence[Outline]) -> Step:
        room = [partial(self._make_room, outline) for outline in outlines]
        return together([*room, self._corrections.instances.change(self._crs, {}, outlines)])

    def remove(self, name: str, shape: QgsGeometry) -> Step:
        """Note that there is no instance of this class here."""
        noting = self._corrections.instances.change(self._crs, {}, [Outline(name, shape, kept=False)])
        return together([partial(self.forget, name, shape), noting])

    def forget(self, name: str, shape: QgsGeometry) -> Step:
        """Take back whatever says that there is an instance of this class here."""

        def unless_named(old: Outline) -> Outline | None:
            return None if old.kept and old.name == name and same_thing(old.geometry, shape) else old

        return together(
            [
                partial(self._revise_outlines, unless_named),
                partial(self._clear_clicks, shape, lambda other: other == name),
                partial(self._clear_paint, shape, lambda other: other == name),
            ]
        )

    def give_way(self, ground: QgsGeometry) -> Step:
        """Take ground that has been painted out of the outlines that are kept."""
        return self._revise_outlines(lambda old: trimmed(old, ground) if old.kept else old)

    def _make_room(self, new: Outline) -> Step:
        def beside(old: Outline) -> Outline | None:
            if not old.kept and old.name != new.name:
                return old
            return None if old.kept and same_thing(old.geometry, new.geometry) else trimmed(old, new.geometry)

        return together(
            [
                partial(self._revise_outlines, beside),
                partial(self._clear_clicks, new.geometry, lambda other: other != new.name),
                partial(self._clear_paint, new.geometry, lambda _: True),
                partial(self._clear_cuts, new),
            ]
        )

    def _revise_outlines(self, revised: Callable[[Outline], Outline | None]) -> Step:
        steps = []
        for table in (self._file.examples, self._corrections.instances):
            changes = {key: new for key, old in table.read(self._crs).items() if (new := revised(old)) is not old}
            steps.append(table.change(self._crs, changes))
        return together(steps)

    def _clear_clicks(self, shape: QgsGeometry, wrong: Callable[[str], bool]) -> Step:
        inside = self._file.samples_in(reprojected(shape, self._crs, self._file.layer.crs()))
        places = [place for place in inside if wrong(self._file.samples[place])]
        return self._file.write(dict.fromkeys(places)) if places else together([])

    def _clear_paint(self, shape: QgsGeometry, wrong: Callable[[str], bool]) -> Step:
        changes: dict[int, Shape | None] = {}
        for key, (name, paint) in self._corrections.shapes(PAINTED, self._crs).items():
            if wrong(name) and paint.boundingBoxIntersects(shape) and paint.intersection(shape).area() > self._pixel**2:
                rest = [part for part in polygons_of(paint.difference(shape)) if part.area() > self._pixel**2]
                changes[key] = (name, joined(rest)) if rest else None
        return self._corrections.change(PAINTED, self._crs, changes)() if changes else together([])

    def _clear_cuts(self, outline: Outline) -> Step:
        inner = outline.geometry.buffer(-_WALL_PIXELS * self._pixel, 2)
        changes: dict[int, Shape | None] = {}
        for key, (name, line) in self._corrections.shapes(CUTS, self._crs).items():
            if name == outline.name and line.intersects(inner):
                rest = lines_of(line.difference(inner))
                changes[key] = (name, QgsGeometry.collectGeometry(rest)) if rest else None
        return self._corrections.change(CUTS, self._crs, changes)() if changes else together([])
