"""The part of the image to label: all of it, the view, or a rectangle that the user draws."""

from __future__ import annotations

from qgis.core import QgsRasterLayer, QgsRectangle
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox

from ...common.detail import MAX_LABELLED_PIXELS
from ..bridge.crs import reprojected_box
from ..canvas.rectangle_tool import RectangleTool
from ..canvas.view import on_screen
from ..document.settings import Area
from ..document.workspace import Workspace

_TITLES = {Area.WHOLE: "Whole image", Area.VIEW: "Current view", Area.DRAWN: "Draw an area"}


class AreaChoice(QComboBox):
    """`drawn` says that the user has finished a rectangle."""

    drawn = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas, workspace: Workspace) -> None:
        super().__init__()
        self._canvas, self._workspace, self.tool = canvas, workspace, RectangleTool(canvas)
        self.addItems(_TITLES.values())
        self.setToolTip("Where you label. The clicks of all areas feed one model, which Make map applies everywhere.")
        self.currentIndexChanged.connect(lambda index: workspace.change_settings(area=list(_TITLES)[index]))
        self.tool.drawn.connect(self._drawn)

    @property
    def needs_drawing(self) -> bool:
        settings = self._workspace.document.settings
        return settings.area is Area.DRAWN and not settings.drawn_area

    def show_settings(self) -> None:
        self.setCurrentIndex(list(_TITLES).index(self._workspace.document.settings.area))

    def start_drawing(self) -> None:
        self._canvas.setMapTool(self.tool)

    def stop_drawing(self) -> None:
        self._canvas.unsetMapTool(self.tool)

    def box(self, image: QgsRasterLayer) -> QgsRectangle | None:
        """The area in the image's CRS, or None for all of it. A huge image, or a web layer, gets the view instead."""
        settings = self._workspace.document.settings
        if settings.area is Area.DRAWN:
            return QgsRectangle(*settings.drawn_area)
        pixels = image.width() * image.height() / settings.detail_factor(image) ** 2
        if settings.area is Area.WHOLE and pixels <= MAX_LABELLED_PIXELS and image.dataProvider().xSize():
            return None
        self._workspace.change_settings(area=Area.VIEW)
        return on_screen(self._canvas, image.crs())

    def _drawn(self, rectangle: QgsRectangle) -> None:
        if (image := self._workspace.document.image) is not None:
            box = reprojected_box(rectangle, self._canvas.mapSettings().destinationCrs(), image.crs())
            self._workspace.change_settings(drawn_area=(box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()))
            self.drawn.emit()
