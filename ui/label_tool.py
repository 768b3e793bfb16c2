"""The map tool: hover lights an object up, a click or drag labels, a right click clears, Shift takes the parent."""

from __future__ import annotations

from qgis.core import QgsGeometry, QgsPointXY
from qgis.gui import QgsMapCanvas, QgsMapMouseEvent, QgsMapTool
from qgis.PyQt.QtCore import Qt

from .highlights import Highlight, moved
from .labelling import Labelling

_BUTTONS = Qt.MouseButton


class LabelTool(QgsMapTool):
    def __init__(self, canvas: QgsMapCanvas, labelling: Labelling) -> None:
        super().__init__(canvas)
        self._labelling = labelling
        self.highlight = Highlight(canvas, "white", 2)
        self._last: QgsPointXY | None = None
        self._stroke: set[bytes] = set()
        self._erasing = self._changed = False
        self.setCursor(Qt.CursorShape.CrossCursor)

    def deactivate(self) -> None:
        self.highlight.hide()
        super().deactivate()

    def canvasPressEvent(self, event: QgsMapMouseEvent) -> None:
        if event.button() in (_BUTTONS.LeftButton, _BUTTONS.RightButton):
            self._last, self._stroke, self._changed, self._erasing = (
                None,
                set(),
                False,
                event.button() == _BUTTONS.RightButton,
            )
            self._follow(event, painting=True)

    def canvasDoubleClickEvent(self, event: QgsMapMouseEvent) -> None:
        self.canvasPressEvent(event)  # the second of two quick clicks arrives as this

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        self._follow(
            event,
            painting=self._last is not None and bool(event.buttons() & (_BUTTONS.LeftButton | _BUTTONS.RightButton)),
        )

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        self._last = None

    def _follow(self, event: QgsMapMouseEvent, painting: bool) -> None:
        labelling, objects = self._labelling, self._labelling.objects
        place = moved(
            QgsGeometry.fromPointXY(event.mapPoint()), self.canvas().mapSettings().destinationCrs(), labelling.crs
        )
        if objects is None or place.isEmpty():
            self.highlight.hide()
            return
        point, parent = place.asPoint(), bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier)
        under, chosen = objects.at(point, parent), labelling.current
        filled = painting and not self._erasing
        self.highlight.show(under, labelling.crs, chosen.colour if chosen else "white", 220 if filled else 70)
        if painting:
            crossed = (
                objects.touching(QgsGeometry.fromPolylineXY([self._last, point]), parent)
                if self._last and self._last != point
                else under
            )
            new = [shape for shape in crossed if bytes(shape.asWkb()) not in self._stroke]
            self._stroke.update(bytes(shape.asWkb()) for shape in new)
            self._changed |= labelling.label(
                new, point if self._last is None else None, self._erasing, continuing=self._changed
            )
            self._last = point
