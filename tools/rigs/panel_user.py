"""Works the panel inside a running QGIS with mouse and key events, for the tests, the benchmark and the screenshots."""

from __future__ import annotations

import time
from typing import Any, Callable

from qgis import utils
from qgis.core import QgsCoordinateTransform, QgsPointXY, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt
from qgis.PyQt.QtGui import QColor, QMouseEvent, QWheelEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication

LEFT, RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton
PLAIN, SHIFT, CONTROL = (
    Qt.KeyboardModifier.NoModifier,
    Qt.KeyboardModifier.ShiftModifier,
    Qt.KeyboardModifier.ControlModifier,
)


def wait(condition: Callable[[], object], seconds: float = 150) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("What was waited for did not happen.")
        QApplication.processEvents()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        time.sleep(0.002)


def pause(seconds: float) -> None:
    end = time.monotonic() + seconds
    wait(lambda: time.monotonic() > end)


class User:
    """A scripted user. Places are (x, y) in the image's CRS. Events enter at the window, as the system's do."""

    def __init__(self) -> None:
        self.window, self.canvas = utils.iface.mainWindow(), utils.iface.mapCanvas()
        self.window.setGeometry(QApplication.primaryScreen().geometry())
        self.window.activateWindow()
        utils.plugins["clickcover"].show_panel()
        self.panel: Any = utils.plugins["clickcover"].panel
        self.tab, self.workspace = self.panel.label, self.panel.workspace
        self.session, self.live, self.labelling = self.panel.session, self.tab.live, self.tab.labelling
        self.panel.tabs.setCurrentWidget(self.tab)
        self.drawings = 0
        self.live.overlay.drawn.connect(self._count_drawing)
        pause(0.2)

    def _count_drawing(self) -> None:
        self.drawings += 1

    @property
    def document(self) -> Any:
        return self.workspace.document

    @property
    def map(self) -> Any:
        return self.document.map

    def show_tab(self, tab: Any) -> Any:
        self.panel.tabs.setCurrentWidget(tab)
        pause(0.02)
        return tab

    def choose_layer(self, box: Any, layer: Any) -> None:
        pause(0.02)  # The box gets its new layers a moment after the project does.
        box.setLayer(layer)
        box.activated.emit(box.currentIndex())

    def open_image(self, path: object) -> QgsRasterLayer:
        image = QgsProject.instance().addMapLayer(QgsRasterLayer(str(path), "image"))
        pause(0.2)
        self.tab.source.image.setLayer(image)
        self.canvas.setDestinationCrs(image.crs())
        self.canvas.zoomToFullExtent()
        return image

    def start(self) -> None:
        self.press(self.tab.source.start_button)
        wait(lambda: not self.tab.source.starting)
        if self.session.objects is None:
            raise RuntimeError(self.tab.status.text())

    def add_classes(self, *names: str) -> None:
        self.press(self.tab.classes.name)
        for name in names:
            for character in name:
                self.key(character)
            self.key(Qt.Key.Key_Return)
        self.canvas.setFocus()

    def tick(self, name: str, column: int) -> None:
        """Click a class's tick, such as Square or Count."""
        classes, row = self.tab.classes.list, [entry.name for entry in self.document.classes].index(name)
        cell = classes.visualRect(classes.model().index(row, column))
        self.press(classes.viewport(), QPoint(cell.left() + 10, cell.center().y()))
        pause(0.05)

    def press(self, widget: Any, place: QPoint | None = None) -> None:
        pause(0.02)  # lets the layout settle
        scroll_area = self.panel.tabs.currentWidget().scroll_area
        if scroll_area.isAncestorOf(widget):
            scroll_area.ensureWidgetVisible(widget)
        QTest.mouseClick(
            widget.window().windowHandle(), LEFT, PLAIN, widget.mapTo(widget.window(), place or widget.rect().center())
        )

    def key(self, key: Any, modifier: Any = PLAIN) -> None:
        self.window.activateWindow()  # without a window manager, nothing does this after a dialog
        wait(QApplication.focusWidget)
        QTest.keyClick(QApplication.focusWidget(), key, modifier)

    def on_canvas(self, place: tuple[float, float]) -> QPoint:
        moved = QgsCoordinateTransform(
            self.document.image.crs(), self.canvas.mapSettings().destinationCrs(), QgsProject.instance()
        )
        pixel = self.canvas.getCoordinateTransform().transform(moved.transform(QgsPointXY(*place)))
        return QPoint(round(pixel.x()), round(pixel.y()))

    def _in_window(self, place: tuple[float, float]) -> QPoint:
        return self.canvas.viewport().mapTo(self.window, self.on_canvas(place))

    def hover(self, place: tuple[float, float], modifier: Any = PLAIN, held: Any = Qt.MouseButton.NoButton) -> None:
        QApplication.sendEvent(
            self.canvas.viewport(),
            QMouseEvent(QEvent.Type.MouseMove, self.on_canvas(place), Qt.MouseButton.NoButton, held, modifier),
        )

    def click(self, place: tuple[float, float], button: Any = LEFT, modifier: Any = PLAIN) -> None:
        QTest.mouseClick(self.window.windowHandle(), button, modifier, self._in_window(place))

    def drag(self, start: tuple[float, float], end: tuple[float, float]) -> None:
        QTest.mousePress(self.window.windowHandle(), LEFT, PLAIN, self._in_window(start))
        self.hover(end, held=LEFT)
        QTest.mouseRelease(self.window.windowHandle(), LEFT, PLAIN, self._in_window(end))

    def turn_wheel(self, place: tuple[float, float], notches: int, modifier: Any = PLAIN) -> None:
        at, phase = QPointF(self.on_canvas(place)), Qt.ScrollPhase.NoScrollPhase
        event = QWheelEvent(at, at, QPoint(), QPoint(0, 120 * notches), Qt.MouseButton.NoButton, modifier, phase, False)
        QApplication.sendEvent(self.canvas.viewport(), event)

    def settle(self) -> None:
        """Wait until the live map shows the latest samples."""
        wait(lambda: not self.live.busy)

    def live_colour(self, place: tuple[float, float]) -> str | None:
        self.settle()
        picture, pixel = self.live.overlay.picture, self.on_canvas(place)
        bare = picture.image.isNull() or not (picture.clip is None or picture.clip.contains(QPointF(pixel)))
        return None if bare else QColor(picture.image.pixel(pixel)).name()

    def make_map(self) -> Any:
        self.press(self.tab.result.map_button)
        wait(lambda: not self.tab.result.run.running)
        if not self.tab.result.status.text().startswith("Saved"):
            raise RuntimeError(self.tab.result.status.text())
        return self.map
