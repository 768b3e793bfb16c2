"""The map tool: hover lights a shape up, a click or drag takes it, a right click clears, Shift takes a larger one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY
from qgis.gui import QgsMapCanvas, QgsMapMouseEvent, QgsMapTool
from qgis.PyQt.QtCore import QEvent, QObject, Qt, pyqtSignal

from ..bridge.crs import reprojected
from .highlights import Highlight

_BUTTONS = Qt.MouseButton
_HOVER_ALPHA, _PRESSED_ALPHA = 25, 90


class Target(Protocol):
    """What the tool works on. Geometries are in `crs`; `colour` is that of the chosen class."""

    @property
    def crs(self) -> QgsCoordinateReferenceSystem: ...

    @property
    def colour(self) -> str: ...

    def shapes(self, geometry: QgsGeometry, larger: bool) -> list[QgsGeometry]:
        """The shapes under a point, or along a stroke."""

    def apply(
        self, shapes: Sequence[QgsGeometry], clicked: QgsPointXY | None, erase: bool, *, continuing: bool
    ) -> bool:
        """True if anything changed. `clicked` is None in a drag, which is `continuing` once it has made a change."""


class ObjectTool(QgsMapTool):
    """Points at the shapes of a `Target`, and hands it the clicks and strokes."""

    hovered = pyqtSignal(list)  # the shapes that are lit up

    def __init__(self, canvas: QgsMapCanvas, target: Target) -> None:
        super().__init__(canvas)
        self._target = target
        self.highlight = Highlight(canvas, "white", 2)
        self._last: QgsPointXY | None = None
        self._stroke: set[bytes] = set()
        self._erasing = self._changed = False
        self.setCursor(Qt.CursorShape.CrossCursor)

    def activate(self) -> None:
        super().activate()
        self.canvas().installEventFilter(self)

    def deactivate(self) -> None:
        self.canvas().removeEventFilter(self)
        self._hide()
        super().deactivate()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Leave:
            self._hide()
        return False

    def _hide(self) -> None:
        self.highlight.hide()
        self.hovered.emit([])

    def canvasPressEvent(self, event: QgsMapMouseEvent) -> None:
        if event.button() in (_BUTTONS.LeftButton, _BUTTONS.RightButton):
            self._last, self._stroke, self._changed = None, set(), False
            self._erasing = event.button() == _BUTTONS.RightButton
            self._follow(event, painting=True)

    def canvasDoubleClickEvent(self, event: QgsMapMouseEvent) -> None:
        self.canvasPressEvent(event)  # the second of two quick clicks arrives as this

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        held = bool(event.buttons() & (_BUTTONS.LeftButton | _BUTTONS.RightButton))
        self._follow(event, painting=held and self._last is not None)

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        self._last = None
        self._follow(event, painting=False)

    def _follow(self, event: QgsMapMouseEvent, painting: bool) -> None:
        target, shown = self._target, self.canvas().mapSettings().destinationCrs()
        place = reprojected(QgsGeometry.fromPointXY(event.mapPoint()), shown, target.crs)
        if place.isEmpty():
            self._hide()
            return
        point, larger = place.asPoint(), bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier)
        under = target.shapes(place, larger)
        alpha = _PRESSED_ALPHA if painting and not self._erasing else _HOVER_ALPHA
        self.highlight.show(under, target.crs, target.colour, alpha)
        self.hovered.emit(under)
        if painting:
            dragged = self._last is not None and self._last != point
            crossed = target.shapes(QgsGeometry.fromPolylineXY([self._last, point]), larger) if dragged else under
            new = [shape for shape in crossed if bytes(shape.asWkb()) not in self._stroke]
            self._stroke.update(bytes(shape.asWkb()) for shape in new)
            clicked = point if self._last is None else None
            self._changed |= target.apply(new, clicked, self._erasing, continuing=self._changed)
            self._last = point
