"""The translucent live map. It is drawn over the canvas and is not a layer, so no other layer is drawn again."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsGeometry,
    QgsMapRendererParallelJob,
    QgsMapSettings,
    QgsRasterLayer,
    QgsRectangle,
)
from qgis.gui import QgsMapCanvas, QgsMapCanvasItem
from qgis.PyQt.QtCore import QObject, QPointF, QRectF, Qt, QTimer, pyqtSignal
from qgis.PyQt.QtGui import QColor, QImage, QPainter, QPainterPath, QPolygonF

from ..bridge.crs import reprojected
from .highlights import Highlight

_OPACITY, _FADED_OPACITY = 0.55, 0.2
_WINDOW_MARGIN_PIXELS = 45


class _Picture(QgsMapCanvasItem):
    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__(canvas)
        self.image, self._bounds = QImage(), QRectF()
        self.clip: QPainterPath | None = None
        self.faded = False
        self.setZValue(-5)  # above the map, below the highlights

    def show_image(self, image: QImage, bounds: QRectF) -> None:
        self.prepareGeometryChange()
        self.image, self._bounds = image, bounds
        self.setPos(0, 0)
        self.update()

    def boundingRect(self) -> QRectF:
        return self._bounds

    def updatePosition(self) -> None:
        pass

    def paint(self, painter: QPainter, *_: Any) -> None:
        if self.clip is not None:
            painter.setClipPath(self.clip, Qt.ClipOperation.IntersectClip)
        painter.setOpacity(_FADED_OPACITY if self.faded else _OPACITY)
        painter.drawImage(self._bounds, self.image)


class Overlay(QObject):
    """Draws one raster over the canvas. `drawn` says that a new picture is on the screen."""

    drawn = pyqtSignal()

    def __init__(self, canvas: QgsMapCanvas, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas, self.picture = canvas, _Picture(canvas)
        self.layer: QgsRasterLayer | None = None
        self._job: QgsMapRendererParallelJob | None = None
        self._rendered: QgsRasterLayer | None = None  # kept alive while the job reads it
        self._stale = self._moved = False
        self.outline = Highlight(canvas, "#00e5ff", 2)
        self._area, self._window, self._crs = QgsGeometry(), QgsGeometry(), QgsCoordinateReferenceSystem()
        canvas.extentsChanged.connect(self._view_changed)
        canvas.destinationCrsChanged.connect(self._view_changed)

    @property
    def busy(self) -> bool:
        return self.layer is not None and (
            self._moved or self._stale or (self._job is not None and self._job.isActive())
        )

    def show_raster(self, path: str, crs: QgsCoordinateReferenceSystem) -> None:
        options = QgsRasterLayer.LayerOptions(False)
        options.skipCrsValidation = True
        self.layer = QgsRasterLayer(path, "live map", "gdal", options)
        self.layer.setCrs(crs)
        self._render()

    def frame(self, area: QgsRectangle | None, crs: QgsCoordinateReferenceSystem) -> None:
        """Outline the area that is being labelled, and draw nothing outside it."""
        self._area, self._crs = QgsGeometry.fromRect(area).densifyByCount(8) if area else QgsGeometry(), crs
        self.outline.show([self._area] if area else [], crs)
        self._clip()

    def fade(self, faded: bool) -> None:
        """Let more of the image show, so that single things can be told apart."""
        if faded != self.picture.faded:
            self.picture.faded = faded
            self.picture.update()

    def reveal(self, shape: QgsGeometry) -> None:
        """Draw nothing on and around a shape, which is in the CRS of `frame`. An empty shape ends that."""
        self._window = shape
        self._clip()

    def _clip(self) -> None:
        area, window = self._on_screen(self._area), self._on_screen(self._window)
        clip = QPainterPath()
        clip.addPolygon(area if area.count() else QPolygonF(QRectF(self._canvas.rect())))
        if window.count():
            hole, box, margin = QPainterPath(), window.boundingRect(), _WINDOW_MARGIN_PIXELS
            hole.addRoundedRect(box.adjusted(-margin, -margin, margin, margin), margin, margin)
            clip = clip.subtracted(hole)
        self.picture.clip = clip if area.count() or window.count() else None
        self.picture.update()

    def _on_screen(self, shape: QgsGeometry) -> QPolygonF:
        if shape.isEmpty():
            return QPolygonF()
        shown = reprojected(shape, self._crs, self._canvas.mapSettings().destinationCrs())
        pixels = [self._canvas.getCoordinateTransform().transform(at.x(), at.y()) for at in shown.vertices()]
        return QPolygonF([QPointF(pixel.x(), pixel.y()) for pixel in pixels])

    def clear(self) -> None:
        self.layer = None
        self.picture.show_image(QImage(), QRectF())

    def remove(self) -> None:
        self._canvas.extentsChanged.disconnect(self._view_changed)
        self._canvas.destinationCrsChanged.disconnect(self._view_changed)
        self.clear()
        if self._job:
            self._job.cancel()
        self.outline.remove()
        self._canvas.scene().removeItem(self.picture)

    def _view_changed(self) -> None:
        self._moved = True
        self.picture.show_image(QImage(), QRectF())
        QTimer.singleShot(0, self._render)

    def _render(self) -> None:
        self._stale = self._job is not None and self._job.isActive()
        if self._stale or self.layer is None:
            return
        settings = QgsMapSettings(self._canvas.mapSettings())
        settings.setLayers([self.layer])
        settings.setBackgroundColor(QColor(0, 0, 0, 0))
        self._job, self._rendered, self._moved = QgsMapRendererParallelJob(settings), self.layer, False
        self._job.finished.connect(self._finished)
        self._job.start()

    def _finished(self) -> None:
        if self._job and self.layer is not None and not self._moved:
            size = self._job.mapSettings().outputSize()
            self.picture.show_image(self._job.renderedImage(), QRectF(0, 0, size.width(), size.height()))
            self._clip()
            self.drawn.emit()
        if self._stale:
            QTimer.singleShot(0, self._render)
