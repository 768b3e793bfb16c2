"""What the cases that run inside the QGIS application share."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from qgis.core import QgsProject, QgsVectorLayer
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QApplication, QDialog

import clickcover

# The installed plugin comes without the checkout's tools.
clickcover.__path__.append(str(Path(__file__).resolve().parents[3]))
from clickcover.tools.panel_user import User, pause  # noqa: E402

SCENE = Path(os.environ["SCENE"])
FOREST, FOREST_TOO, WATER, WATER_TOO = (
    (500_015, 5_299_985),
    (500_030, 5_299_975),
    (500_166, 5_299_955),
    (500_141, 5_299_870),
)
FIELD, FIELD_TOO = (500_015, 5_299_830), (500_075, 5_299_825)
GREEN, BLUE = "#1d7a3a", "#2b7bd6"


def on_disk(path):
    """The classes of a file's samples, read afresh."""
    return sorted(feature["class"] for feature in QgsVectorLayer(f"{path}|layername=samples").getFeatures())


def _close_stuck_dialog(errors):
    dialog = QApplication.activeModalWidget()
    if dialog and "Set Up" not in dialog.windowTitle():
        errors.append(AssertionError(f"The dialog '{dialog.windowTitle()}' stayed open."))
        QDialog.reject(dialog)


@pytest.fixture
def user(tmp_path, monkeypatch):
    """An empty project and the panel. An exception in a slot, which would open an error dialog, fails the case."""
    errors = []
    monkeypatch.setattr(sys, "excepthook", lambda *error: errors.append(error[1]))
    shutil.copytree(SCENE, tmp_path / "work")
    watchdog = QTimer()
    watchdog.timeout.connect(lambda: _close_stuck_dialog(errors))
    watchdog.start(40_000)
    yield User()
    watchdog.stop()
    QgsProject.instance().clear()
    pause(0.1)
    if errors:
        raise errors[0]


@pytest.fixture
def started(user, tmp_path):
    user.open_image(tmp_path / "work" / "image.tif")
    user.start()
    user.add_classes("forest", "water")
    for key, place in (("1", FOREST), ("2", WATER)):
        user.key(key)
        user.click(place)
    return user
