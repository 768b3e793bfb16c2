"""A pytest plugin that reports each application case as a test, and runs it in a QGIS that the cases share.

The files `application/*_cases.py` are imported here only to list their cases. Their fixtures and bodies run in QGIS.
"""

import hashlib
import os
import shutil
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import installed_plugin
import pytest
import qgis
from running_qgis import CASES, RunningQgis

from clickcover.tools.building import packaging

# The cases of these files need a QGIS in which nothing has happened yet, and leave it unfit for others.
_NEED_NEW_QGIS = ("tutorial_cases.py",)


class QgisWarning(UserWarning):
    """A warning of Python, or in QGIS's log, during a case."""


class _Case(pytest.Item):
    def __init__(self, *, runner, **arguments):
        super().__init__(**arguments)
        self._runner = runner

    def setup(self):
        self._qgis = self._runner.qgis_for(self.path)

    def runtest(self):
        outcome = self._qgis.run(f"{self.path.name}::{self.nodeid.partition('::')[2]}")
        for text in dict.fromkeys(outcome.warnings):
            warnings.warn_explicit(text, QgisWarning, "QGIS", 0)
        if outcome.failure:
            pytest.fail(outcome.failure, pytrace=False)
        if outcome.skipped is not None:
            pytest.skip(outcome.skipped)

    def reportinfo(self):
        return self.path, 0, self.name


class CaseRunner:
    """The plugin. It starts a QGIS for the first case, and another whenever the last one cannot be used."""

    def __init__(self):
        self._files, self._folder, self._zip = [], None, None
        self._qgis, self._reusable = None, False
        # Importing a case file needs this variable and Processing. Each QGIS is told the real folder of its scene.
        os.environ.setdefault("SCENE", "scene")
        sys.path += [str(folder) for folder in _plugin_folders() if folder.is_dir()][:1]

    def qgis_for(self, path):
        shared = path.name not in _NEED_NEW_QGIS
        if not (shared and self._reusable and self._qgis.exit_code is None):
            self._close()
            self._qgis = self._start(self._files if shared else [path])
            self._reusable = shared
        return self._qgis

    def _start(self, files):
        self._folder = self._folder or Path(tempfile.mkdtemp(prefix="clickcover-cases-"))
        if self._zip is None:
            with ThreadPoolExecutor() as pool:
                building = pool.submit(packaging.build_zip, self._folder)
                (self._folder / "scene").mkdir(exist_ok=True)
                installed_plugin.write_scene(self._folder / "scene")
            self._zip = building.result()
        home = Path(tempfile.mkdtemp(prefix="home-", dir=self._folder))
        installed_plugin.install(self._zip, home)
        return RunningQgis(home, shutil.copytree(self._folder / "scene", home / "scene"), files)

    def _close(self):
        if self._qgis:
            self._qgis.close()
        self._qgis, self._reusable = None, False

    @pytest.hookimpl(trylast=True)  # after `-k` has selected
    def pytest_collection_modifyitems(self, items):
        for index, item in enumerate(items):
            if item.path == CASES / "crash_cases.py":
                raise pytest.UsageError("crash_cases.py holds two halves of one test. Run test_installed.py instead.")
            if CASES in item.path.parents:
                items[index] = _Case.from_parent(
                    item.session, name=item.name, path=item.path, nodeid=item.nodeid, runner=self
                )
        items.sort(key=lambda item: item.path.name not in _NEED_NEW_QGIS)  # so that the others need one start only
        self._files = sorted({item.path for item in items if isinstance(item, _Case)})

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_protocol(self, item):
        """Several pytests can share the cases: each leaves out those for which another has made a file."""
        if isinstance(item, _Case) and (folder := os.environ.get("CLICKCOVER_TAKEN_CASES")):
            try:
                Path(folder, hashlib.sha256(item.nodeid.encode()).hexdigest()).touch(exist_ok=False)
            except FileExistsError:
                return True
        return None

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self, report):
        if report.when == "call" and "_cases.py::" in report.nodeid and not report.skipped:
            return report.outcome, "." if report.passed else "F", f"{report.outcome.upper()} ({report.duration:.1f} s)"
        return None

    def pytest_terminal_summary(self, terminalreporter):
        if self._folder and self._folder.exists():
            terminalreporter.write_line(f"The files of the cases are kept in {self._folder}.")

    def pytest_sessionfinish(self, session):
        self._close()
        if self._folder and not session.testsfailed:
            shutil.rmtree(self._folder, ignore_errors=True)


def _plugin_folders():
    """Where QGIS may keep its Processing plugin: beside its bindings, or in Debian's folder."""
    return Path(qgis.__file__).parents[1] / "plugins", Path("/usr/share/qgis/python/plugins")
