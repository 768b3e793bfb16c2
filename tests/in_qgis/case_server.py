"""The pytest that runs inside the QGIS application. It runs each case that `running_qgis` names, and answers."""

import faulthandler
import os
import signal
import sys
from multiprocessing.connection import Connection

import pytest
from qgis.core import Qgis, QgsApplication

_STANDARD_ERROR = 2


class _Server:
    """A pytest plugin that takes the names of the cases to run from a connection."""

    def __init__(self, connection):
        self._connection, self._collection_errors = connection, []
        self._failures, self._warnings, self._skipped = [], [], None
        QgsApplication.messageLog().messageReceived.connect(self._logged)

    def _logged(self, text, tag, level):
        if level in (Qgis.MessageLevel.Warning, Qgis.MessageLevel.Critical):
            self._warnings.append(f"QGIS's log, {tag}: {text}")

    def pytest_warning_recorded(self, warning_message):
        self._warnings.append(f"{warning_message.filename}:{warning_message.lineno}: {warning_message.message}")

    def pytest_collectreport(self, report):
        if report.failed:
            self._collection_errors.append(report.longreprtext)

    def pytest_runtest_logreport(self, report):
        if report.failed:
            printed = (f"--- {title}\n{text}" for title, text in report.sections if title.endswith(report.when))
            self._failures += [report.longreprtext, *printed]
        elif report.skipped:
            self._skipped = (
                f"Expected to fail. {report.wasxfail}" if hasattr(report, "wasxfail") else report.longrepr[2]
            )

    def pytest_runtestloop(self, session):
        cases = {f"{item.path.name}::{item.nodeid.partition('::')[2]}": item for item in session.items}
        self._connection.send((os.getpid(), Qgis.version()))
        while name := self._connection.recv():
            self._failures, self._warnings, self._skipped = [], [], None
            if name in cases:
                session.config.hook.pytest_runtest_protocol(item=cases[name], nextitem=None)
            else:
                self._failures = [f"QGIS did not find {name}.", *self._collection_errors]
            self._connection.send(("\n".join(self._failures), self._skipped, self._warnings))
        return True


def serve(descriptor, files, folder):
    os.set_inheritable(descriptor, False)
    # QGIS's crash handler may wait in a dialog. Python's prints where the case was, and lets QGIS end.
    for crash in (signal.SIGSEGV, signal.SIGABRT):
        signal.signal(crash, signal.SIG_DFL)
    faulthandler.enable(_STANDARD_ERROR)
    faulthandler.register(signal.SIGUSR1, _STANDARD_ERROR)
    sys.stdout = sys.stderr = os.fdopen(_STANDARD_ERROR, "w", buffering=1, encoding="utf-8", closefd=False)
    options = ["-qq", "-p", "no:cacheprovider", "-p", "no:faulthandler", "--noconftest", "--capture=sys"]
    pytest.main([*options, f"--basetemp={folder}", *files], plugins=[_Server(Connection(descriptor))])
