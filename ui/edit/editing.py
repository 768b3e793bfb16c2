"""An editing session without its widgets: the workspace's map, the chosen class and tool, and what a click does."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from functools import partial
from typing import Any, Callable

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY, QgsVectorLayer
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ...common.classes import LandClass
from ...common.errors import ClickCoverError, OutputError
from ..bridge.algorithm_run import AlgorithmRun
from ..bridge.crs import reprojected
from ..document.history import History
from ..document.map_editor import MapEditor
from ..document.rows import flush
from ..document.workspace import Workspace
from ..session.labelling import Labelling

_IDLE_MILLISECONDS = 1500
_NO_CLASS = "Choose a class first: press its key, or click it in the list."


class Mode(Enum):
    PATCH = auto()
    OBJECT = auto()
    PAINT = auto()
    SPLIT = auto()
    MERGE = auto()


class Editing(QObject):
    """The target of the Edit tab's `ObjectTool`. `anchor` is a point in the patch that others are merged into.

    `pieces` are the patches that the last correction made, if that was a split.
    """

    changed = pyqtSignal()
    said = pyqtSignal(str)

    def __init__(self, workspace: Workspace, labelling: Labelling, mapping: AlgorithmRun, parent: QObject) -> None:
        super().__init__(parent)
        self._workspace, self._labelling, self._mapping = workspace, labelling, mapping
        self.history, self.mode = History(), Mode.PATCH
        self.chosen = -1  # no class, so that a stray click changes nothing
        self.pieces: list[QgsGeometry] = []
        self.anchor: QgsGeometry | None = None
        self._merged = False
        self._layer: QgsVectorLayer | None = None
        self._editor: MapEditor | None = None
        self._names: set[str] = set()
        self._reclassed: set[int] = set()  # in QGIS's own form or table
        self._idle = QTimer(self)
        self._idle.setSingleShot(True)
        self._idle.timeout.connect(self._flush)
        self.history.moved.connect(self._map_changed)
        workspace.changed.connect(self._follow)
        workspace.map_replaced.connect(self._forget)

    @property
    def classes(self) -> list[LandClass]:
        return self._workspace.store.classes if self._workspace.store else []

    @property
    def current(self) -> LandClass | None:
        return self.classes[min(self.chosen, len(self.classes) - 1)] if self.classes and self.chosen >= 0 else None

    @property
    def colour(self) -> str:
        return self.current.colour if self.current and self.mode is not Mode.MERGE else "white"

    @property
    def crs(self) -> QgsCoordinateReferenceSystem:
        return QgsCoordinateReferenceSystem() if self._layer is None else self._layer.crs()

    @property
    def has_objects(self) -> bool:
        return self._labelling.objects is not None

    def attempt(self, action: Callable[[MapEditor], object], otherwise: str = "") -> bool:
        """Run a correction. Say `otherwise` if it changed nothing, and a failure in the panel, not in a dialog."""
        try:
            editor = self._opened()
            if editor is None:
                return False
            editor.check_free()
            if self._mapping.running:  # its map would lack this correction
                raise OutputError("Wait until the run on the Label tab has ended.")
            done = bool(action(editor))
        except (ClickCoverError, OSError) as error:
            self.said.emit(str(error))
            return False
        self.said.emit("" if done else otherwise)
        return done

    def patches(self, geometry: QgsGeometry) -> list[QgsGeometry]:
        try:
            editor = self._opened()
        except ClickCoverError:
            return []  # the click will tell why
        return [patch.geometry for patch in editor.patches(geometry)] if editor else []

    def shapes(self, geometry: QgsGeometry, larger: bool) -> list[QgsGeometry]:
        if self.mode is not Mode.OBJECT:
            return self.patches(geometry)[: None if geometry.length() else 1]
        objects = self._labelling.shapes(reprojected(geometry, self.crs, self._labelling.crs), larger)
        return [reprojected(shape, self._labelling.crs, self.crs) for shape in objects]

    def apply(
        self, shapes: Sequence[QgsGeometry], clicked: QgsPointXY | None, erase: bool, *, continuing: bool
    ) -> bool:
        entry, changed = self.current, False
        if erase or (clicked is not None and self._merged):
            self.let_go()
        # A hand that slips must not give a class to the fields around a house.
        if erase or (clicked is None and self.mode is Mode.PATCH):
            return False
        if entry is None and self.mode is not Mode.MERGE:
            self.said.emit(_NO_CLASS)
            return False
        if not shapes and clicked is not None:
            self.attempt(lambda _: False, "There is nothing to correct there.")
        for shape in shapes:
            on_it = clicked is not None and shape.contains(clicked)
            point = QgsGeometry.fromPointXY(clicked) if on_it else shape.pointOnSurface()
            changed |= self.attempt(partial(self._correct, shape, point, entry, continuing or changed))
        if changed:
            self._confirm()
        return changed

    def sketched(self, sketch: QgsGeometry) -> None:
        entry = self.current
        if self.mode is Mode.SPLIT:
            self._split(sketch)
        elif entry is None:
            self.said.emit(_NO_CLASS)
        elif self.attempt(lambda editor: editor.paint(sketch, entry), f"The shape holds only {entry.name}, or no map."):
            self._confirm()

    def _confirm(self) -> None:
        entry = None if self.mode is Mode.MERGE else self.current
        self.said.emit((f"That is now '{entry.name}'." if entry else "Merged.") + " Ctrl+Z takes it back.")

    def _split(self, line: QgsGeometry) -> None:
        near = line.buffer(line.length() / 100, 2)
        before = [patch.area() for patch in self.patches(near)]

        def is_new(patch: QgsGeometry) -> bool:  # a neighbour gains vertices, but keeps its area
            return not any(math.isclose(patch.area(), area, rel_tol=1e-6) for area in before)

        if self.attempt(lambda editor: editor.split(line), "Draw the line right across a patch, from edge to edge."):
            self.pieces = list(filter(is_new, self.patches(near)))
            self.said.emit("Split. The pieces are outlined in yellow.")
            self.changed.emit()

    def let_go(self) -> None:
        self.anchor, self._merged, self.pieces = None, False, []
        self.changed.emit()

    def discard(self) -> None:
        """Forget the stored corrections. The map keeps them until it is made again."""
        store = self._workspace.store
        if store is None:
            return
        self.attempt(lambda _: self.history.record(store.corrections.replace_class(None, None)))
        if not len(store.corrections):
            self.said.emit("The next Make map will be without your corrections. Undo brings them back.")

    def _correct(
        self, shape: QgsGeometry, point: QgsGeometry, entry: LandClass | None, more: bool, editor: MapEditor
    ) -> bool:
        if entry and self.mode is Mode.PATCH:
            return editor.reclass(point, entry)
        if entry and self.mode is Mode.OBJECT:
            return editor.reclass_object(shape, point, entry, continuing=more)
        anchored = editor.patches(self.anchor) if self.anchor is not None else []
        kept = self._named(anchored[0].name) if anchored else None
        if kept and self.anchor is not None and editor.merge(self.anchor, point, kept, continuing=more):
            self._merged = True
            return True
        if not more:  # the first patch, or one that is no neighbour of it
            self.anchor = point
            self.changed.emit()
        return False

    def _named(self, name: object) -> LandClass | None:
        return next((entry for entry in self.classes if entry.name == name), None)

    def _opened(self) -> MapEditor | None:
        store, image, layer = self._workspace.store, self._workspace.image, self._layer
        if self._editor is None and store and image is not None and layer is not None:
            pixel = reprojected(QgsGeometry.fromRect(image.extent()), image.crs(), layer.crs()).area()
            pixel = (pixel / max(image.width() * image.height(), 1)) ** 0.5
            self._editor = MapEditor(layer, store.corrections, self.history, pixel)
        return self._editor

    def _map_changed(self) -> None:
        self.attempt(lambda _: self._workspace.set_accuracy(None))
        self._idle.start(_IDLE_MILLISECONDS)

    def _flush(self) -> None:
        if self._editor is not None:
            flush(self._editor.layer)

    def _follow(self) -> None:
        names, layer = {entry.name for entry in self.classes}, self._workspace.map
        if layer is not self._layer:
            for own, connect in ((self._layer, False), (layer, True)):
                for signal, slot in self._signals(own) if own is not None else ():
                    (signal.connect if connect else signal.disconnect)(slot)
            self._layer = layer
            self._forget()
        elif self._names - names:  # the steps hold the old names
            self._forget()
        self._names = names
        self.changed.emit()

    def _signals(self, layer: QgsVectorLayer) -> list[tuple[Any, Callable[..., None]]]:
        return [(layer.committedAttributeValuesChanges, self._committed), (layer.editingStopped, self._adopt)]

    def _forget(self) -> None:
        self._editor, self._reclassed = None, set()
        self.history.clear()
        self.let_go()

    def _committed(self, _: str, changes: Mapping[int, Mapping[int, object]]) -> None:
        column = self._layer.fields().indexOf("class") if self._layer is not None else -1
        self._reclassed.update(key for key, values in changes.items() if column in values)

    def _adopt(self) -> None:
        """Classes that were changed with QGIS's own tools become corrections like any other."""
        rows = [self._layer.getFeature(key) for key in sorted(self._reclassed)] if self._layer is not None else []
        self._forget()
        for row in rows:
            if row.isValid() and (entry := self._named(row["class"])):
                self.attempt(partial(MapEditor.adopt, patch=row.geometry(), entry=entry))
        self.history.clear()
