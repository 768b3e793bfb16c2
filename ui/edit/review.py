"""Stepping through a map's least certain large patches."""

from __future__ import annotations

from statistics import median

from qgis.core import QgsFeatureRequest, QgsGeometry, QgsVectorLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..bridge.crs import reprojected
from ..canvas.highlights import Highlight
from ..document.history import Move
from ..document.workspace import Workspace
from .editing import Editing

_SURE = 0.95


def least_certain(layer: QgsVectorLayer) -> list[int]:
    """The ids of the larger half of the patches, least confident first, but for the sure and the user's own."""
    rows = [
        (row.id(), row["confidence"], row["source"], row["area_m2"] or row.geometry().area())
        for row in layer.getFeatures(QgsFeatureRequest())
    ]
    large = median(area for *_, area in rows) if rows else 0
    doubtful = [
        (confidence, -area, key)
        for key, confidence, source, area in rows
        if source == "predicted" and area >= large and isinstance(confidence, float) and confidence < _SURE
    ]
    return [key for *_, key in sorted(doubtful)]


class Review(QObject):
    """`question` is a point in the patch that a class's key answers for. Undoing an answer asks its question again."""

    changed = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas, workspace: Workspace, editing: Editing) -> None:
        super().__init__(editing)
        self._canvas, self._workspace, self._editing = canvas, workspace, editing
        self.highlight = Highlight(canvas, "#ffe600", 3)
        self.question: QgsGeometry | None = None
        self.prompt = ""
        self._waiting: list[int] = []
        self._answered: dict[int, QgsGeometry] = {}  # by the depth of the history before the answer
        self._passed: list[QgsGeometry] = []  # left as they were, since the history last moved
        editing.history.moved.connect(self._history_moved)
        for signal in (workspace.switched, workspace.map_replaced):
            signal.connect(self._forget)

    def next(self) -> None:
        layer = self._workspace.map
        if layer is None:
            return
        self._passed += [] if self.question is None else [self.question]
        self._go_on(layer)

    def take_back(self) -> bool:
        """Ask again about a patch that was just left as it was. The history knows nothing of that answer."""
        if not self._passed:
            return False
        self._ask(self._passed.pop())
        return True

    def _go_on(self, layer: QgsVectorLayer) -> None:
        if not self._waiting and self.question is None:
            self._waiting = least_certain(layer)[::-1]
        while self._waiting:
            row = layer.getFeature(self._waiting.pop())
            if row.isValid() and row["source"] == "predicted":
                self._ask(row.geometry().pointOnSurface())
                return
        self.stop("No large patch is left in doubt.")

    def answer(self) -> None:
        """Give the patch in question the current class, and go on."""
        point, entry, depth = self.question, self._editing.current, self._editing.history.depth
        if point is None or entry is None or (layer := self._workspace.map) is None:
            return
        if self._editing.attempt(lambda editor: editor.reclass(point, entry) or True):
            if self._editing.history.depth > depth:
                self._answered[depth] = point
            else:
                self._passed.append(point)
            self.question = point
            self._go_on(layer)

    def stop(self, prompt: str = "") -> None:
        self.question, self.prompt, self._passed = None, prompt, self._passed if prompt else []
        self.highlight.hide()
        self.changed.emit()

    def _ask(self, point: QgsGeometry) -> None:
        layer, crs = self._workspace.map, self._editing.crs
        request = QgsFeatureRequest().setFilterRect(point.boundingBox())
        for row in layer.getFeatures(request) if layer is not None else ():
            if row.geometry().intersects(point):
                box = reprojected(row.geometry(), crs, self._canvas.mapSettings().destinationCrs()).boundingBox()
                box.scale(3)
                self._canvas.setExtent(box)
                self._canvas.refresh()
                self._canvas.setFocus()
                self.highlight.show([row.geometry()], crs)
                self.question = point
                self.prompt = (
                    f"The patch in yellow is mapped as '{row['class']}', {row['confidence'] or 0:.0%} sure. "
                    "Press the right class's key, N to leave it, or Esc to stop."
                )
        self.changed.emit()

    def _history_moved(self, move: Move) -> None:
        depth = self._editing.history.depth
        self.stop()
        if move is Move.RECORDED:
            self._answered = {at: point for at, point in self._answered.items() if at < depth - 1}
        elif move is Move.UNDONE and depth in self._answered:
            self._ask(self._answered[depth])

    def _forget(self) -> None:
        self._waiting, self._answered = [], {}
        self.stop()
