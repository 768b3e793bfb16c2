"""While OSA-CNN is the method: the main axis and the patches of the object under the cursor."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsGeometry, QgsPointXY, QgsWkbTypes
from qgis.gui import QgsMapCanvas, QgsRubberBand
from qgis.PyQt.QtGui import QColor

from ..canvas.object_tool import ObjectTool
from ..document.workspace import Workspace
from ..session.session import Session


class AxisPreview:
    """Two outlines on the canvas, which follow the labelling tool."""

    def __init__(self, canvas: QgsMapCanvas, tool: ObjectTool, workspace: Workspace, session: Session) -> None:
        self._canvas, self._workspace, self._session = canvas, workspace, session
        self._shown = b""
        self.patches, self.axis = _lines(canvas, "#00e5ff"), _lines(canvas, "#ffe600")
        tool.hovered.connect(self._follow)

    def remove(self) -> None:
        for band in (self.patches, self.axis):
            self._canvas.scene().removeItem(band)

    def _follow(self, shapes: list[QgsGeometry]) -> None:
        session = self._session
        wanted = self._workspace.document.settings.method == "osa-cnn" and len(shapes) == 1
        key = bytes(shapes[0].asWkb()) if wanted else b""
        if key == self._shown:
            return
        self._shown = key
        for band in (self.patches, self.axis):
            band.reset(QgsWkbTypes.GeometryType.LineGeometry)

        def draw(answer: dict[str, Any]) -> None:
            if key == self._shown:
                for band, name in ((self.patches, "patches"), (self.axis, "axis")):
                    band.setToGeometry(QgsGeometry.fromWkt(answer[name]), session.crs)

        if wanted:
            point: QgsPointXY = shapes[0].pointOnSurface().asPoint()
            session.worker.ask("axis", lambda: {"setup": session.setup, "point": [point.x(), point.y()]}, draw)


def _lines(canvas: QgsMapCanvas, colour: str) -> QgsRubberBand:
    band = QgsRubberBand(canvas, QgsWkbTypes.GeometryType.LineGeometry)
    band.setStrokeColor(QColor(colour))
    band.setSecondaryStrokeColor(QColor(0, 0, 0, 170))
    band.setWidth(2)
    return band
