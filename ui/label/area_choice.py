"""The part of the image to label: all of it, the view, or a rectangle that the user draws."""

from __future__ import annotations

from enum import Enum

from qgis.core import QgsGeometry, QgsPointXY, QgsRasterLayer, QgsRectangle
from qgis.gui import QgsMapCanvas, QgsMapMouseEvent, QgsMapTool
from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox

from ...common.detail import MAX_LABELLED_PIXELS
from ..bridge.crs import reprojected
from ..canvas.highlights import Highlight

_SMALLEST_DRAG_PIXELS = 5


class Area(Enum):
    WHOLE = "Whole image"
    VIEW = "Current view"
    DRAWN = "Draw an area"


class _RectangleTool(QgsMapTool):
    drawn = pyqtSignal(QgsRectangle)

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(canvas)
        self.highlight = Highlight(canvas, "#00e5ff", 2)
        self._corner: QgsPointXY | None = None
        self.setCursor(Qt.CursorShape.CrossCursor)

    def canvasPressEvent(self, event: QgsMapMouseEvent) -> None:
        self._corner = event.mapPoint()

    def canvasMoveEvent(self, event: QgsMapMouseEvent) -> None:
        if self._corner is not None:
            box = QgsGeometry.fromRect(QgsRectangle(self._corner, event.mapPoint()))
            self.highlight.show([box], self.canvas().mapSettings().destinationCrs())

    def canvasReleaseEvent(self, event: QgsMapMouseEvent) -> None:
        corner, self._corner = self._corner, None
        self.highlight.hide()
        box = QgsRectangle(event.mapPoint() if corner is None else corner, event.mapPoint())
        if min(box.width(), box.height()) > _SMALLEST_DRAG_PIXELS * self.canvas().mapUnitsPerPixel():
            self.drawn.emit(box)


class AreaChoice(QComboBox):
    """`drawn` tells that a rectangle is finished."""

    drawn = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__()
        self._canvas, self.tool = canvas, _RectangleTool(canvas)
        self._rectangle, self._rectangle_crs = QgsRectangle(), canvas.mapSettings().destinationCrs()
        self.addItems([area.value for area in Area])
        self.setToolTip("Where you label. The clicks of all areas feed one model, which Make map applies everywhere.")
        self.tool.drawn.connect(self._drawn)

    @property
    def chosen(self) -> Area:
        return list(Area)[int(self.currentIndex())]

    @property
    def needs_drawing(self) -> bool:
        return self.chosen is Area.DRAWN and bool(self._rectangle.isEmpty())

    def reset(self) -> None:
        self.stop_drawing()
        self._rectangle = QgsRectangle()
        self.setCurrentIndex(0)

    def start_drawing(self) -> None:
        self._canvas.setMapTool(self.tool)

    def stop_drawing(self) -> None:
        self._canvas.unsetMapTool(self.tool)

    def box(self, image: QgsRasterLayer, factor: int) -> QgsRectangle | None:
        """In the image's CRS, or None for all of it. A huge image, or one on the web, gets the view instead.

        A working pixel is `factor` of the image's wide.
        """
        if self.chosen is Area.WHOLE:
            if image.width() * image.height() / factor**2 <= MAX_LABELLED_PIXELS and image.dataProvider().xSize():
                return None
            self.setCurrentIndex(list(Area).index(Area.VIEW))
        box, crs = self._rectangle, self._rectangle_crs
        if self.chosen is Area.VIEW:
            box, crs = self._canvas.extent(), self._canvas.mapSettings().destinationCrs()
        return reprojected(QgsGeometry.fromRect(box).densifyByCount(8), crs, image.crs()).boundingBox()

    def _drawn(self, rectangle: QgsRectangle) -> None:
        self._rectangle, self._rectangle_crs = QgsRectangle(rectangle), self._canvas.mapSettings().destinationCrs()
        self.drawn.emit()
