"""The half of `screenshots` that runs inside QGIS."""

from __future__ import annotations

from typing import Any

from qgis import utils
from qgis.core import QgsApplication, QgsContrastEnhancement, QgsProject, QgsRasterMinMaxOrigin, QgsVectorLayer
from qgis.PyQt.QtWidgets import QDockWidget, QLabel

from ..ui.setup_dialog import SetupDialog
from .panel_user import User, pause, wait


def take(image_path: str, clicks_path: str, folder: str) -> None:
    user = User()

    def shoot(name: str, widget: Any = user.window) -> None:
        user.settle()
        pause(0.5)
        wait(lambda: not user.canvas.isDrawing())
        widget.grab().save(f"{folder}/{name}.png")

    dialog = SetupDialog(user.window)
    intro = dialog.findChild(QLabel)
    intro.setText(intro.text().split("\n")[0] + "\n~/.local/share/clickcover/environment\n")
    dialog.status.clear()
    dialog.show()
    shoot("setup", dialog)
    dialog.close()
    user.window.findChild(QDockWidget, "Browser").hide()
    image = user.open_image(image_path)
    image.setName("zurich")
    image.renderer().setRedBand(3)
    image.renderer().setBlueBand(1)
    stretch = QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
    image.setContrastEnhancement(stretch, QgsRasterMinMaxOrigin.Limits.CumulativeCut)
    user.start()
    clicks = [(own["class"], own.geometry().asPoint()) for own in QgsVectorLayer(clicks_path).getFeatures()]
    names = list(dict.fromkeys(name for name, _ in clicks))
    user.add_classes(*names)
    user.canvas.zoomToFullExtent()
    for name, point in clicks:
        user.key(str(names.index(name) + 1))
        user.click((point.x(), point.y()))
    user.key("2")
    user.canvas.zoomByFactor(0.72)
    wait(lambda: user.labelling.accuracy)
    user.hover((user.canvas.center().x(), user.canvas.center().y()))
    shoot("panel-light")
    user.tab.tool.highlight.hide()
    result = user.tab.result
    user.press(result.map_button)
    wait(lambda: not result.run.running)
    user.canvas.zoomToFullExtent()
    utils.iface.messageBar().clearWidgets()
    shoot("map")
    QgsProject.instance().removeMapLayer(QgsProject.instance().mapLayersByName("zurich-map")[0])
    QgsApplication.setUITheme("Night Mapping")
    user.key("u")
    for _ in range(3):
        user.key("n")
        wait(lambda: user.tab.advice.question)
    result.method.setCurrentText("mcnn")
    user.press(result.train_button)
    wait(lambda: len(result.curve.points) > 20, 200)
    shoot("panel-dark")
