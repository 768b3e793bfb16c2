"""A QGIS application on a virtual screen, which runs application cases one by one on request."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

from qgis.core import Qgis

from clickcover.tools.host import qgis_programs

HERE = Path(__file__).parent
CASES = HERE / "application"
_START_SECONDS = 180
CASE_SECONDS = float(os.environ.get("CLICKCOVER_CASE_SECONDS", 420))
# GDAL prints these when SQLite refuses a reader, and QGIS then shows the layer as empty.
_DATABASE_ERRORS = ("unable to open database", "schema has changed")


@dataclass
class Outcome:
    """The result of one case. `failure` is empty unless it failed, and `skipped` is the reason for a skip."""

    failure: str = ""
    skipped: "str | None" = None
    warnings: list = field(default_factory=list)


class RunningQgis:
    """`home` is a QGIS configuration with the plugin in it, `scene` the scene's folder, and `files` hold the cases."""

    def __init__(self, home, scene, files):
        folder = Path(tempfile.mkdtemp(prefix="qgis-", dir=home))
        self._log, self._read_bytes, self._pid = folder / "printed.log", 0, None
        self._connection, other_end = multiprocessing.Pipe()
        arguments = other_end.fileno(), list(map(str, files)), str(folder / "cases")
        script = f"import sys\nsys.path.append({str(HERE)!r})\nimport case_server\ncase_server.serve{arguments!r}"
        with other_end, self._log.open("wb") as log:
            self._process = qgis_programs.start_application(
                home, script, {"SCENE": str(scene)}, stdout=log, pass_fds=[other_end.fileno()], start_new_session=True
            )
        try:
            self._pid, version = self._receive(_START_SECONDS)
        except ChildProcessError as error:
            raise ChildProcessError(f"{error} It was starting, and printed:\n{self._newly_printed()}") from None
        if version != Qgis.version():
            self.close()
            raise ChildProcessError(f"QGIS {version} started, but the tests are for {Qgis.version()}.")

    @property
    def exit_code(self):
        """None while QGIS runs."""
        return self._process.poll()

    def run(self, name, seconds=CASE_SECONDS):
        """Run `file.py::case`. A crash, or no answer in time, fails the case and ends this QGIS."""
        with contextlib.suppress(ConnectionError):  # `_receive` reports a QGIS that has ended
            self._connection.send(name)
        try:
            outcome = Outcome(*self._receive(seconds))
        except ChildProcessError as error:
            outcome = Outcome(str(error))
        printed = self._newly_printed()
        if not outcome.failure and any(error in printed for error in _DATABASE_ERRORS):
            outcome.failure = "SQLite refused a reader."
        if outcome.failure and printed.strip():
            outcome.failure += f"\n--- QGIS printed\n{printed[-6000:]}"
        return outcome

    def close(self):
        self._connection.close()
        if self.exit_code is None:
            self._signal(signal.SIGKILL)
        try:
            self._process.wait(10)  # xvfb-run removes its screen once QGIS has ended
        except subprocess.TimeoutExpired:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()

    def _receive(self, seconds):
        try:
            if self._connection.poll(seconds):
                return self._connection.recv()
        except (EOFError, ConnectionError):
            self._pid = None
            self.close()
            raise ChildProcessError(f"QGIS crashed, with exit code {self.exit_code}.") from None
        self._signal(signal.SIGUSR1)  # makes it print where it hangs
        time.sleep(0.5)
        self.close()
        raise ChildProcessError(f"QGIS gave no answer in {seconds:g} s, and was ended.")

    def _signal(self, number):
        if self._pid:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._pid, number)

    def _newly_printed(self):
        printed = self._log.read_bytes()[self._read_bytes :]
        self._read_bytes += len(printed)
        return printed.decode("utf-8", "replace")
