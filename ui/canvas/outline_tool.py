"""The map tool for a counted class: one click or one dragged box takes one whole thing."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Callable, Protocol

from qgis.core import QgsGeometry, QgsPointXY, QgsRectangle
from qgis.gui import QgsMapCanvas, QgsMapMouseEvent
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtGui import QWheelEvent

from ..bridge.crs import reprojected
from .object_tool import ObjectTool, Target

Outlined = Callable[[Sequence[QgsGeometry], int], None]  # takes outlines from small to large, and the likeliest
SIZE_KEYS = {"+": 1, "=": 1, "-": -1}  # Many keyboards have + above =.
HOW_TO_OUTLINE = "If the outline is too small or large, press + or - first, or drag a box."
NO_OUTLINE = "No whole thing was found there. Drag a box around it."
_DRAG_PIXELS, _NUDGE_PIXELS = 10, 4
_PREVIEW_ALPHA = 70
_WHEEL_STEP = 120  # one notch, in Qt's units


class OutlineTarget(Target, Protocol):
    """A target that also knows the outlines of whole things."""

    @property
    def outlining(self) -> bool:
        """Whether whole things are wanted at present, and not the target's shapes."""

    def preview(self, point: QgsGeometry, then: Outlined) -> None:
        """Find the outlines around a point. Only the latest such question need be answered."""

    def take(self, outline: QgsGeometry) -> None:
        """The user has clicked an outline that was shown."""

    def take_likeliest(self, prompt: QgsGeometry) -> None:
        """The user has dragged a box, or has clicked a point before its outline was shown."""


class OutlineTool(ObjectTool):
    """While its target is not `outlining`, it is a plain `ObjectTool`."""

    def __init__(self, canvas: QgsMapCanvas, target: OutlineTarget) -> None:
        super().__init__(canvas, target)
        self._things = target
        self._choices: Sequence[QgsGeometry] = ()
        self._chosen, self._stepped, self._wheel = 0, False, 0
        self._asked_at = QPoint()  # where the pointer was for these choices
        self._pointer: QgsGeometry | None = None  # None while the pointer is not over the map
        self._pressed: tuple[QPoint, QgsPointXY] | None = None

    @property
    def shown(self) -> QgsGeometry | None:
        """The outline that a click would take."""
        return self._choices[self._chosen] if self._choices else None

    def step(self, larger: int) -> None:
        """Show a larger outline, or a smaller one if `larger` is negative."""
        if self._choices:
            self._chosen, self._stepped = min(max(self._chosen + larger, 0), len(self._choices) - 1), True
            self._show()

    def forget(self) -> None:
        """Drop the preview, which was for another class."""
        self._hide()

    def wheelEvent(self, event: QWheelEvent) -> None:
        if not (self._things.outlining and event.modifiers() & Qt.KeyboardModifier.ShiftModifier):
            event.ignore()
            return
        event.accept()
        self._wheel += event.angleDelta().y() or event.angleDelta().x()  # macOS scrolls sideways with Shift
        if abs(self._wheel) >= _WHEEL_STEP:
            self.step(1 if self._wheel > 0 else -1)
            self._wheel = 0

    def canvasPressEvent(self, event: QgsMapMouseEvent) -> None:
        if not self._things.outlining:
            super().canvasPressEvent(event)
        elif event.button() == Qt.MouseButton.LeftButton:
            self._pressed = event.pixelPoint(), event.mapPoint()
        elif event.button() == Qt.MouseButton.RightButton and not (place := self._place(event)).isEmpty():
            self._hide()
            self._things.apply([], place.asPoint(), True, continuing=False)

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        if not self._things.outlining:
            super().canvasMoveEvent(event)
        elif (box := self._dragged_box(event)) is not None:
            self.highlight.show([box], self._things.crs)
        elif self._pressed is None and not (place := self._place(event)).isEmpty():
            self._pointer = place
            if self.shown is not None and not self.shown.intersects(place):
                self._offer(())
            if not (self._stepped and self._choices):  # A size that the user chose stays while the pointer is in it.
                self._things.preview(place, partial(self._previewed, event.pixelPoint()))

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        if not self._things.outlining:
            super().canvasReleaseEvent(event)
        if self._pressed is None or event.button() != Qt.MouseButton.LeftButton:
            return
        box, place, shown = self._dragged_box(event), self._place(event), self.shown
        meant = self._stepped or (event.pixelPoint() - self._asked_at).manhattanLength() <= _NUDGE_PIXELS
        self._hide()
        if box is None and shown is not None and meant and shown.intersects(place):
            self._things.take(shown)
        elif not (prompt := place if box is None else box).isEmpty():
            self._things.take_likeliest(prompt)

    def _hide(self) -> None:
        self._choices, self._stepped, self._pointer, self._pressed = (), False, None, None
        super()._hide()

    def _place(self, event: QgsMapMouseEvent) -> QgsGeometry:
        return self._on_target(QgsGeometry.fromPointXY(event.mapPoint()))

    def _on_target(self, geometry: QgsGeometry) -> QgsGeometry:
        return reprojected(geometry, self.canvas().mapSettings().destinationCrs(), self._things.crs)

    def _dragged_box(self, event: QgsMapMouseEvent) -> QgsGeometry | None:
        if self._pressed is None or (event.pixelPoint() - self._pressed[0]).manhattanLength() <= _DRAG_PIXELS:
            return None
        return self._on_target(QgsGeometry.fromRect(QgsRectangle(self._pressed[1], event.mapPoint())))

    def _previewed(self, asked_at: QPoint, outlines: Sequence[QgsGeometry], likeliest: int) -> None:
        """The pointer may have moved on since the question."""
        wanted = self._pointer is not None and self._pressed is None and not (self._stepped and self._choices)
        if wanted and outlines and outlines[likeliest].boundingBoxIntersects(self._pointer):
            self._asked_at = asked_at
            self._offer(outlines, likeliest)

    def _offer(self, outlines: Sequence[QgsGeometry], chosen: int = 0) -> None:
        self._choices, self._chosen, self._stepped = outlines, chosen, False
        self._show()

    def _show(self) -> None:
        shapes = [] if self.shown is None else [self.shown]
        self.highlight.show(shapes, self._things.crs, "#00e5ff", _PREVIEW_ALPHA)
