"""A network's loss, drawn as it trains."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import QPointF, Qt
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QWidget


class LossCurve(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(56)
        self.reset()

    def reset(self) -> None:
        self.points: list[tuple[float, float]] = []
        self.hide()

    def add(self, step: int, steps: int, loss: float) -> None:
        self.points = [point for point in self.points if point[0] < step / steps] + [(step / steps, loss)]
        self.show()
        self.update()

    def paintEvent(self, event: Any) -> None:
        if not self.points:
            return
        painter, box = QPainter(self), self.rect().adjusted(4, 4, -4, -4)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), QColor(128, 128, 128, 35))
        painter.setPen(QPen(QColor("#3d8fe0"), 2))  # shows in light and dark themes
        painter.drawText(box, Qt.AlignmentFlag.AlignRight, f"Loss {self.points[-1][1]:.2f} (lower is better)")
        highest = max(loss for _, loss in self.points) or 1
        line = [
            QPointF(box.left() + done * box.width(), box.bottom() - loss / highest * box.height())
            for done, loss in self.points
        ]
        painter.drawPolyline(QPolygonF(line))
        painter.end()
