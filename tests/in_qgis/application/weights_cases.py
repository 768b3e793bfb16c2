"""Downloading pretrained models from QGIS, and the offer to update an older environment."""

import hashlib
import os
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import processing
import pytest
from qgis import utils
from qgis.core import QgsNetworkAccessManager, QgsProcessingException, QgsSettings
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QApplication
from rig import SCENE, user  # noqa: F401

from clickcover.common import errors, weights
from clickcover.runtime.environment import locations, lock, machine, pip_settings
from clickcover.tools.rigs.panel_user import wait
from clickcover.ui.widgets.setup_dialog import ensure_environment
from clickcover.ui.widgets.weights_dialog import ensure_weights

Mirror = runpy.run_path(str(Path(__file__).parents[2] / "runtime" / "mirror.py"))["Mirror"]
CONTENT = b"weights" * 1000


@pytest.fixture
def proxy(tmp_path, monkeypatch):
    """QGIS's proxy, which wants a password. It serves a small file in place of SAM and of ResNet-50."""
    monkeypatch.setenv("CLICKCOVER_HOME", str(tmp_path / "home"))
    for name in ("no_proxy", "NO_PROXY", weights.FOLDER_VARIABLE):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(pip_settings, "read", dict)
    file = weights.WeightsFile("model.safetensors", len(CONTENT), hashlib.sha256(CONTENT).hexdigest())
    for name in ("sam", "resnet50"):
        monkeypatch.setitem(weights.MODELS, name, replace(weights.MODELS[name], files=(file,)))
    with Mirror() as mirror:
        mirror.files[file.name], mirror.login = CONTENT, "Proxy-Authorization"
        monkeypatch.setenv("HF_ENDPOINT", mirror.address)
        place = {"Host": "127.0.0.1", "Port": mirror.server_port, "User": "user", "Password": "p@ss"}
        for key, value in {"Enabled": True, "Type": "HttpProxy", **place}.items():
            QgsSettings().setValue(f"proxy/proxy{key}", value)
        yield mirror
    QgsSettings().remove("proxy")
    QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()


def answered(ask, answer):
    """Call `ask`, and let `answer` work the dialog that it opens."""

    def work_the_dialog():
        dialog = QApplication.activeModalWidget()
        try:
            answer(dialog)
        finally:
            dialog.done(0)

    QTimer.singleShot(200, work_the_dialog)
    return ask(utils.iface.mainWindow())


def test_a_model_is_downloaded_through_the_proxy_only_after_the_user_agrees(user, proxy, tmp_path):
    def ask(parent):
        return ensure_weights(parent, "sam")

    def try_a_wrong_folder_and_then_download(dialog):
        dialog.folder.setFilePath(str(tmp_path))
        user.press(dialog.start_button)
        wait(lambda: "does not hold SAM 2.1" in dialog.status.text())
        dialog.folder.setFilePath("")
        user.press(dialog.start_button)
        wait(lambda: not dialog.isVisible())

    assert not answered(ask, lambda dialog: user.press(dialog.close_button)) and not proxy.asked
    assert answered(ask, try_a_wrong_folder_and_then_download)
    assert weights.file("sam").read_bytes() == CONTENT and ask(None)


def test_training_downloads_its_imagenet_weights_through_the_proxy(user, proxy, tmp_path):
    """The worker has the real table, so it refuses the small file."""
    files = {"INPUT": SCENE / "image.tif", "SAMPLES": SCENE / "clicks.gpkg", "MODEL": tmp_path / "m.ccmodel"}
    parameters = {name: str(path) for name, path in files.items()}
    parameters.update(FIELD="class", METHOD="iocnn", DOWNLOAD_WEIGHTS=True, STEPS=1)
    with pytest.raises(QgsProcessingException, match="The weights of ResNet-50 are not on this computer"):
        processing.run("clickcover:train", parameters)
    assert weights.file("resnet50").read_bytes() == CONTENT


def test_the_update_of_an_environment_without_transformers_is_offered_once(user, tmp_path, monkeypatch):
    python = os.environ[errors.PYTHON_VARIABLE]
    monkeypatch.delenv(errors.PYTHON_VARIABLE)
    monkeypatch.setenv("CLICKCOVER_HOME", str(tmp_path))
    target = lock.Target(machine.this_platform(), lock.FETCHED_PYTHON, machine.CPU).without_transformers()
    older = locations.Environment("env-1", target.platform, target.python, target.build, target.digest(), python)
    older.python.parent.mkdir(parents=True)
    older.python.symlink_to(sys.executable)
    locations.switch_to(older)
    said = []
    assert answered(ensure_environment, lambda dialog: said.append(dialog.status.text()))
    assert "Press Set Up to add it" in said[0]
    QTimer.singleShot(0, lambda: (dialog := QApplication.activeModalWidget()) and (said.append(""), dialog.done(0)))
    assert ensure_environment(utils.iface.mainWindow()) and len(said) == 1
    QgsSettings().remove("clickcover/update_offered")
