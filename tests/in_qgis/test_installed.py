"""The built zip in an empty profile: through qgis_process, and in the whole application under Xvfb."""

import json
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing

import pytest
from process_table import alive
from running_qgis import CASES, Outcome, RunningQgis

from clickcover.common.errors import ClickCoverError
from clickcover.tools.host import qgis_programs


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


def test_clicks_survive_a_killed_qgis_and_its_worker_does_not(home, scene, tmp_path):
    folder, files = shutil.copytree(scene.folder, tmp_path / "scene"), [CASES / "crash_cases.py"]
    with closing(RunningQgis(home, folder, files)) as qgis:
        failure = qgis.run("crash_cases.py::test_label_and_die").failure
        assert qgis.exit_code == 128 + signal.SIGKILL and "QGIS crashed" in failure, failure
    worker, deadline = int((folder / "worker").read_text()), time.monotonic() + 20
    while alive(worker) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not alive(worker)
    with closing(RunningQgis(home, folder, files)) as qgis:
        outcome = qgis.run("crash_cases.py::test_reopen")
    assert not outcome.failure and outcome.skipped is None, outcome.failure


_CASES_OF_EACH_OUTCOME = """
import time, pytest
def test_passes(): pass
def test_fails(): assert 1 + 1 == 3
def test_skips(): pytest.skip("no scene")
@pytest.fixture
def bad_end():
    yield
    raise ValueError("in the teardown")
def test_ends_badly(bad_end): pass
def test_hangs(): time.sleep(1000)
"""


def test_each_outcome_of_a_case_comes_out_of_qgis(home, tmp_path):
    (tmp_path / "some_cases.py").write_text(_CASES_OF_EACH_OUTCOME)
    with closing(RunningQgis(home, tmp_path, [tmp_path / "some_cases.py"])) as qgis:
        assert "assert (1 + 1) == 3" in qgis.run("some_cases.py::test_fails").failure
        assert qgis.run("some_cases.py::test_passes") == Outcome()
        assert "no scene" in qgis.run("some_cases.py::test_skips").skipped
        assert "in the teardown" in qgis.run("some_cases.py::test_ends_badly").failure
        assert "did not find" in qgis.run("some_cases.py::test_absent").failure
        failure = qgis.run("some_cases.py::test_hangs", seconds=1).failure
        assert "no answer in 1 s" in failure and "in test_hangs" in failure and qgis.exit_code is not None
