"""Operates QGIS from inside, with the X server's mouse and keyboard. It reads widgets but does not set them."""

from __future__ import annotations

import subprocess
from typing import Any, Callable

from qgis import utils
from qgis.core import QgsPointXY
from qgis.PyQt.QtCore import QPoint, QTimer
from qgis.PyQt.QtWidgets import QApplication, QDialog, QMenu, QTabWidget

from .panel_user import pause, wait


class RealUser:
    """A simulated user of QGIS. Places are in the canvas's CRS, and keys have xdotool's names."""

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
        """Open a dialog, which `work` must fill in and close. `work` runs from a timer, as the dialog may be modal."""
        timer = QTimer()
        outcome: list[Exception | None] = []

        def look() -> None:
            shown = (
                widget
                for widget in QApplication.topLevelWidgets()
                if isinstance(widget, QDialog) and widget.isVisible()
            )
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
        """Click a widget. This fails if the widget is hidden or covered."""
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
            menu = next((child for child in self.window.findChildren(QMenu) if child.menuAction() is action), None)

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
