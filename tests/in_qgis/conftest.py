"""A real QGIS without a window, with the plugin's provider in it."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from qgis.core import QgsApplication, QgsProject

import clickcover
from clickcover.common.folders import ROOT
from clickcover.runtime.environment import locations
from clickcover.runtime.worker import processes
from clickcover.tools.building import packaging
from clickcover.tools.host import qgis_programs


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
        [locations.worker_python(), processes.LAUNCHER, "tools.demo.demo_scene", folder, "384"],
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
    _lend_compiled_kernels(profile / "python" / "plugins" / "clickcover")
    return folder


def _lend_compiled_kernels(plugin):
    """Saves a minute. numba takes a cached kernel if its source file has the same size and time."""
    for compiled in (ROOT / "engine").rglob("*.nb[ic]"):
        source, copy = (
            compiled.parent.with_name(compiled.name.partition(".")[0] + ".py"),
            plugin / compiled.relative_to(ROOT),
        )
        if source.exists():
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(compiled, copy)
            shutil.copystat(source, plugin / source.relative_to(ROOT))
