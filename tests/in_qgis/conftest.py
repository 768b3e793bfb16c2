"""Fixtures for a real QGIS without a window, and the plugin that runs the application cases."""

import gc
import os
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import installed_plugin
import pytest
from case_items import CaseRunner, QgisWarning
from qgis.core import Qgis, QgsApplication, QgsProject

import clickcover
from clickcover.tools.building import packaging

collect_ignore = ["application/crash_cases.py"]  # test_installed.py runs its two halves


def pytest_configure(config):
    config.pluginmanager.register(CaseRunner())


def _show_warning(text, tag, level):
    """Put a warning of QGIS's log into pytest's summary."""
    if level == Qgis.MessageLevel.Warning:
        warnings.warn_explicit(f"QGIS's log, {tag}: {text}", QgisWarning, "QGIS", 0)


@pytest.fixture(scope="session")
def application(tmp_path_factory):
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    app = QgsApplication([], True, str(tmp_path_factory.mktemp("profile")))
    app.initQgis()
    app.messageLog().messageReceived.connect(_show_warning)
    sys.path.append(str(Path(app.pkgDataPath(), "python", "plugins")))
    from processing.core.Processing import Processing

    Processing.initialize()
    plugin = clickcover.classFactory(None)
    plugin.initProcessing()
    yield app
    gc.collect()
    app.exitQgis()


@pytest.fixture
def project(application):
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture(scope="session")
def scene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scene")
    installed_plugin.write_scene(folder)
    return SimpleNamespace(
        folder=folder,
        **{
            name: str(folder / file)
            for name, file in (("image", "image.tif"), ("clicks", "clicks.gpkg"), ("truth", "truth.tif"))
        },
    )


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    """An empty QGIS configuration with the built zip unpacked and enabled in it."""
    folder = tmp_path_factory.mktemp("home")
    installed_plugin.install(packaging.build_zip(folder), folder)
    return folder
