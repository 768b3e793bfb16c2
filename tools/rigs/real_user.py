"""Works the QGIS that it runs in through the X server's own mouse and keyboard. It only looks at the widgets."""

from __future__ import annotations

import subprocess
from typing import Any, Callable

from qgis import utils
from qgis.core import QgsPointXY
from qgis.PyQt.QtCore import QPoint, QTimer
from qgis.PyQt.QtWidgets import QApplication, QDialog, QMenu, QTabWidget

from .panel_user import pause, wait


class RealUser:
    """Places are in the canvas's CRS. Keys have xdotool's names."""

    def __init__(self) -> None:
        self.window, self.canvas = utils.iface.mainWindow(), utils.iface.mapCanvas()
        self.window.setGeometry(QApplication.primaryScreen().geometry())
        self.turn_to(self.window)

    def turn_to(self, window: Any) -> None:
        """Give a window the keyboard, as a window manager would."""
        wait(lambda: window.windowHandle() is not None and window.windowHandle().isExposed())
        _xdotool("windowfocus", int(window.winId()))
        wait(window.isActiveWindow)

    def work_dialog(self, opening: Callable[[], None], work: Callable[[Any], None]) -> None:
        """A dialog may be modal and hold up whoever opens it, so `work`, which must close it, runs from a timer."""
        timer = QTimer()
        outcome: list[Exception | None] = []

        def look() -> None:
            shown = (own for own in QApplication.topLevelWidgets() if isinstance(own, QDialog) and own.isVisible())
            if dialog := next(shown, None):
                timer.stop()
                try:
                    self.turn_to(dialog)
                    work(dialog)
                    outcome.append(None)
                except Exception as error:
                    outcome.append(error)
                    dialog.reject()

        timer.timeout.connect(look)
        timer.start(100)
        opening()
        wait(lambda: outcome)
        if outcome[0]:
            raise outcome[0]
        self.turn_to(self.window)

    def key(self, *names: str) -> None:
        _xdotool("key", *names)

    def type(self, text: str) -> None:
        _xdotool("type", "--delay", 4, "--", text)

    def press(self, widget: Any, place: QPoint | None = None) -> None:
        """Fails unless the widget can be seen and is not covered."""
        wait(lambda: widget.isVisible() and widget.isEnabled(), 30)
        pause(0.1)  # lets the layout settle
        spot = widget.mapToGlobal(widget.rect().center() if place is None else place)
        found = QApplication.widgetAt(spot)
        if found is None or not (found is widget or widget.isAncestorOf(found)):
            raise RuntimeError(f"{widget} is out of sight.")
        _xdotool("mousemove", spot.x(), spot.y(), "click", 1)

    def choose_menu(self, *titles: str) -> None:
        menu = self.window.menuBar()
        for title in titles:
            action = next(action for action in menu.actions() if action.text().replace("&", "").startswith(title))
            self.press(menu, menu.actionGeometry(action).center())
            menu = next((own for own in self.window.findChildren(QMenu) if own.menuAction() is action), None)

    def choose_tab(self, tabs: QTabWidget, tab: Any) -> None:
        self.press(tabs.tabBar(), tabs.tabBar().tabRect(tabs.indexOf(tab)).center())
        wait(tab.isVisible)

    def move_to(self, place: QgsPointXY) -> None:
        _xdotool("mousemove", *self._on_screen(place))

    def click(self, place: QgsPointXY) -> None:
        _xdotool("mousemove", *self._on_screen(place), "click", "--delay", 0, 1)

    def _on_screen(self, place: QgsPointXY) -> tuple[int, int]:
        pixel = self.canvas.getCoordinateTransform().transform(place)
        spot = self.canvas.viewport().mapToGlobal(QPoint(round(pixel.x()), round(pixel.y())))
        return spot.x(), spot.y()


def _xdotool(*arguments: object) -> None:
    subprocess.run(["xdotool", *map(str, arguments)], check=True)
    QApplication.sync()
    pause(0.02)
