"""What a click or a sketch on the Edit tab does, with the chosen class and tool."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import Enum, auto
from functools import partial

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...common.classes import LandClass
from ...common.errors import ClickCoverError
from ..bridge.crs import reprojected
from ..canvas.outline_tool import NO_OUTLINE, Outlined
from ..document.class_lists import named
from ..document.commands.base import Change, Direction, Part
from ..document.commands.corrections import (
    Correction,
    CorrectionsDiscarded,
    GroundPainted,
    InstanceDrawn,
    InstanceRemoved,
    ObjectReclassed,
    PatchesMerged,
    PatchesSplit,
    PatchReclassed,
)
from ..document.map_draft import Patch
from ..document.workspace import Workspace
from ..session.outliner import Outliner
from ..session.session import Session
from ..widgets.counting_weights import ensure_counting_weights
from ..widgets.status import StatusLine
from ..widgets.undo_buttons import UNDO_HINT

NOT_STARTED = "Press Start on the Label tab first, to find the image's objects."
_TOO_FAR = "Those two patches are too far apart to merge. To join them, paint the ground between them first."
_NO_CLASS = "Choose a class first: press its key, or click it in the list."


class Mode(Enum):
    PATCH = auto()
    OBJECT = auto()
    PAINT = auto()
    SPLIT = auto()
    MERGE = auto()


class Editing(QObject):
    """The target of the Edit tab's `OutlineTool`. `marked` says that `anchor` or `pieces` have changed.

    `anchor` is a point in the patch that others are merged into. `pieces` are the patches that a split has just made.
    """

    marked = pyqtSignal()

    def __init__(self, workspace: Workspace, session: Session, outliner: Outliner, status: StatusLine) -> None:
        super().__init__(status)
        self._outliner = outliner
        self._workspace, self._session, self._status = workspace, session, status
        self.mode = Mode.PATCH
        self.chosen = -1  # No class is chosen at first, so that a stray click changes nothing.
        self.pieces: list[QgsGeometry] = []
        self.anchor: QgsGeometry | None = None
        self._merged = False
        workspace.changed.connect(self._document_changed)

    @property
    def current(self) -> LandClass | None:
        classes = self._workspace.document.classes
        return classes[min(self.chosen, len(classes) - 1)] if classes and self.chosen >= 0 else None

    @property
    def colour(self) -> str:
        return self.current.colour if self.current and self.mode is not Mode.MERGE else "white"

    @property
    def crs(self) -> QgsCoordinateReferenceSystem:
        layer = self._workspace.document.map
        return QgsCoordinateReferenceSystem() if layer is None else layer.crs()

    @property
    def outlining(self) -> bool:
        """With a counted class, a click takes one whole thing, and never the patch of ground that it stands on."""
        return self.mode in (Mode.PATCH, Mode.OBJECT) and self.current in self._workspace.document.counted

    def preview(self, point: QgsGeometry, then: Outlined) -> None:
        self._outliner.preview(reprojected(point, self.crs, self._session.crs), partial(self._on_map, then))

    def take(self, outline: QgsGeometry) -> None:
        if self.current:
            self._draw_instance(self.current, [outline], 0)

    def take_likeliest(self, prompt: QgsGeometry) -> None:
        if self._session.objects is None:
            self._status.say(NOT_STARTED)
        elif self.current and ensure_counting_weights(self._status):
            then = partial(self._on_map, partial(self._draw_instance, self.current))
            self._outliner.outline(reprojected(prompt, self.crs, self._session.crs), then)

    def correct(self, command: Correction, otherwise: str = "", *, continuing: bool = False) -> bool | None:
        """Returns whether the correction changed anything, and says `otherwise` if not. None means that it failed."""
        try:
            changed = self._workspace.document.do(command, continuing=continuing)
        except (ClickCoverError, OSError) as error:
            self._status.say(str(error))
            return None
        self._status.say("" if changed else otherwise)
        return changed

    def patches(self, geometry: QgsGeometry) -> list[Patch]:
        files = self._workspace.document.files
        try:
            return files.editor().patches(geometry) if files else []
        except ClickCoverError:
            return []  # A click will say why.

    def shapes(self, geometry: QgsGeometry, larger: bool) -> list[QgsGeometry]:
        if self.mode is not Mode.OBJECT:
            return [patch.geometry for patch in self.patches(geometry)][: None if geometry.length() else 1]
        objects = self._session.shapes(reprojected(geometry, self.crs, self._session.crs), larger)
        return [reprojected(shape, self._session.crs, self.crs) for shape in objects]

    def apply(
        self, shapes: Sequence[QgsGeometry], clicked: QgsPointXY | None, erase: bool, *, continuing: bool
    ) -> bool:
        entry, changed = self.current, False
        if erase or (clicked is not None and self._merged):
            self.let_go()
        if erase and clicked is not None and self.mode is not Mode.MERGE and self._workspace.document.counted:
            return self._remove(QgsGeometry.fromPointXY(clicked))
        # A drag is ignored here. A hand that slips must not give a class to the fields around a house.
        if erase or (clicked is None and self.mode is Mode.PATCH):
            return False
        if entry is None and self.mode is not Mode.MERGE:
            self._status.say(_NO_CLASS)
            return False
        files = self._workspace.document.files
        if not shapes and clicked is not None and files and self._status.attempt(files.editor):
            self._status.say("There is nothing to correct there.")
        for shape in shapes:
            on_it = clicked is not None and shape.contains(clicked)
            point = QgsGeometry.fromPointXY(clicked) if on_it else shape.pointOnSurface()
            changed |= self._click(shape, point, continuing or changed)
        if changed:
            self._confirm()
        return changed

    def sketched(self, sketch: QgsGeometry) -> None:
        entry = self.current
        if self.mode is Mode.SPLIT:
            self._split(sketch)
        elif entry is None:
            self._status.say(_NO_CLASS)
        elif self.correct(GroundPainted(sketch, entry), f"The shape holds only {entry.name}, or no map."):
            self._confirm()

    def let_go(self) -> None:
        self.anchor, self._merged, self.pieces = None, False, []
        self.marked.emit()

    def discard(self) -> None:
        if self.correct(CorrectionsDiscarded()):
            self._status.say("The next Make map will be without your corrections. Undo brings them back.")

    def _document_changed(self, change: Change) -> None:
        if change.direction is not Direction.DONE or change.parts & (Part.LAYERS | Part.CLASSES):
            self.let_go()

    def _on_map(self, then: Outlined, outlines: Sequence[QgsGeometry], likeliest: int) -> None:
        then([reprojected(outline, self._session.crs, self.crs) for outline in outlines], likeliest)

    def _draw_instance(self, entry: LandClass, outlines: Sequence[QgsGeometry], chosen: int) -> None:
        if not outlines:
            self._status.say(NO_OUTLINE)
            return
        still_counted = entry in self._workspace.document.counted
        if still_counted and self.correct(InstanceDrawn(outlines[chosen], entry), "There is no map there."):
            self._status.say(f"That is one '{entry.name}' now. Ctrl+Z takes it back.")

    def _remove(self, point: QgsGeometry) -> bool:
        removed = bool(self.correct(InstanceRemoved(point), "A right click removes only a thing of a counted class."))
        if removed:
            self._status.say(f"Removed, also from every later map. {UNDO_HINT}")
        return removed

    def _confirm(self) -> None:
        entry = None if self.mode is Mode.MERGE else self.current
        self._status.say((f"That is now '{entry.name}'." if entry else "Merged.") + f" {UNDO_HINT}")

    def _click(self, shape: QgsGeometry, point: QgsGeometry, continuing: bool) -> bool:
        entry = self.current
        if entry and self.mode is Mode.PATCH:
            return bool(self.correct(PatchReclassed(point, entry)))
        if entry and self.mode is Mode.OBJECT:
            return bool(self.correct(ObjectReclassed(shape, point, entry), continuing=continuing))
        anchored = [] if self.anchor is None else self.patches(self.anchor)
        kept = named(self._workspace.document.classes, anchored[0].name) if anchored else None
        same = bool(anchored) and anchored[0].geometry.intersects(point)
        why_not = "That is the same patch. Click its neighbour." if same else _TOO_FAR
        if kept and self.correct(PatchesMerged(self.anchor, point, kept), why_not, continuing=continuing):
            self._merged = True
            return True
        if not continuing:  # This is the first patch, or one that is no neighbour of the first.
            self.anchor = point
            self.marked.emit()
        return False

    def _split(self, line: QgsGeometry) -> None:
        near = line.buffer(line.length() / 20, 2)
        before = [patch.geometry.area() for patch in self.patches(near)]

        def is_new(patch: QgsGeometry) -> bool:  # A neighbour gains vertices, but keeps its area.
            return not any(math.isclose(patch.area(), area, rel_tol=1e-6) for area in before)

        if self.correct(PatchesSplit(line), "Draw the line across a patch, from edge to edge."):
            self.pieces = [patch.geometry for patch in self.patches(near) if is_new(patch.geometry)]
            self._status.say("Split. The pieces are outlined in yellow.")
            self.marked.emit()
