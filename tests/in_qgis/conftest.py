"""A real QGIS without a window, with the plugin's provider in it."""

import gc
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from qgis.core import QgsApplication, QgsProject

import clickcover
from clickcover.runtime.environment import locations
from clickcover.runtime.worker import processes
from clickcover.tools import packaging, qgis_programs


@pytest.fixture(scope="session")
def application(tmp_path_factory):
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    app = QgsApplication([], True, str(tmp_path_factory.mktemp("profile")))
    app.initQgis()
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
    subprocess.run(
        [locations.worker_python(), processes.LAUNCHER, "tools.demo_scene", folder, "384"],
        check=True,
        env=processes.clean_variables(),
    )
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
    import zipfile

    folder = tmp_path_factory.mktemp("home")
    profile = qgis_programs.profile_in(folder)
    with zipfile.ZipFile(packaging.build_zip(folder)) as archive:
        archive.extractall(profile / "python" / "plugins")
    qgis_programs.enable_plugin(profile)
    return folder
