"""The built zip in an empty profile: through qgis_process, and in the whole application under Xvfb."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from process_table import alive

from clickcover.common.errors import ClickCoverError
from clickcover.tools.host import qgis_programs

HERE = Path(__file__).parent


def test_the_zip_maps_through_qgis_process(home, scene, tmp_path):
    mapped = qgis_programs.qgis_process(
        home,
        "clickcover:map",
        {
            "INPUT": scene.image,
            "SAMPLES": scene.clicks,
            "FIELD": "class",
            "METHOD": "fast",
            "OUTPUT": tmp_path / "m.gpkg",
        },
    )
    assert (
        qgis_programs.qgis_process(home, "clickcover:assess", {"INPUT": mapped["OUTPUT"], "REFERENCE": scene.truth})[
            "OA"
        ]
        > 0.92
    )
    with pytest.raises(ClickCoverError, match="clicks has no field 'kind'") as failure:
        qgis_programs.qgis_process(
            home,
            "clickcover:map",
            {"INPUT": scene.image, "SAMPLES": scene.clicks, "FIELD": "kind", "OUTPUT": tmp_path / "n.gpkg"},
        )
    assert "Traceback" not in str(failure.value)


def test_loading_the_plugin_imports_nothing_heavy(home):
    script = """
import json, sys
from qgis.core import QgsApplication
import qgis.gui, qgis.PyQt.QtWidgets
app = QgsApplication([], False)
before = set(sys.modules)
import clickcover, clickcover.ui.panel
clickcover.classFactory(None).initProcessing()
new = set(sys.modules) - before
print(json.dumps([[name, getattr(sys.modules[name], "__file__", "") or ""] for name in new]), flush=True)
"""
    plugins = qgis_programs.profile_in(home) / "python" / "plugins"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=plugins, env=qgis_programs.variables(home), capture_output=True
    )
    modules = dict(json.loads(done.stdout))
    assert "clickcover.algorithms.provider" in modules
    assert not [
        name
        for name, file in modules.items()
        if name.startswith(("clickcover.engine", "clickcover.models"))
        or ("-packages" in file and not name.startswith(("qgis", "PyQt")))
    ]


def _in_application(home, folder, cases, marks=""):
    """Run pytest inside QGIS, and return what it printed."""
    log = folder / "pytest.log"
    arguments = [
        "-q",
        "-p",
        "no:cacheprovider",
        "-p",
        "no:faulthandler",
        "--noconftest",
        "-m",
        marks,
        "--capture=sys",
        f"--basetemp={folder / 'cases'}",
        *(str(HERE / "application" / name) for name in cases.split()),
    ]
    script = f"""
import os, sys, pytest
sys.path.append({str(HERE)!r})
sys.stdout = sys.stderr = open({str(log)!r}, "w", buffering=1)
print("exit code", int(pytest.main({arguments!r})))
"""
    printed = qgis_programs.run_application(home, script, {"SCENE": str(folder / "scene")})
    assert "unable to open database" not in printed and "schema has changed" not in printed, printed
    return log.read_text()


@pytest.mark.parametrize(
    "cases",
    [
        "panel_cases.py workspace_cases.py walk_cases.py",
        "tutorial_cases.py",
        "dialog_cases.py edit_cases.py",
    ],
)
def test_in_the_application(home, scene, tmp_path, cases):
    shutil.copytree(scene.folder, tmp_path / "scene")
    log = _in_application(home, tmp_path, cases, "not slow")
    assert log.endswith("exit code 0\n"), log


@pytest.mark.slow
def test_slow_cases_in_the_application(home, scene, tmp_path):
    shutil.copytree(scene.folder, tmp_path / "scene")
    files = " ".join(path.name for path in sorted((HERE / "application").glob("*_cases.py")))
    log = _in_application(home, tmp_path, files, "slow")
    assert log.endswith("exit code 0\n"), log


def test_clicks_survive_a_killed_qgis_and_its_worker_does_not(home, scene, tmp_path):
    shutil.copytree(scene.folder, tmp_path / "scene")
    log = _in_application(home, tmp_path, "crash_cases.py::test_label_and_die")
    assert (tmp_path / "scene" / "worker").exists() and "exit code" not in log, log
    worker, deadline = int((tmp_path / "scene" / "worker").read_text()), time.monotonic() + 20
    while alive(worker) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not alive(worker)
    log = _in_application(home, tmp_path, "crash_cases.py::test_reopen")
    assert log.endswith("exit code 0\n"), log
