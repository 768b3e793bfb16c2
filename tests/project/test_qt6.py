"""QGIS 4 runs on Qt 6, and cannot be had here. So the QGIS side is type-checked against PyQt6's own stubs.

That finds classes, methods and enums that Qt 6 moved or dropped, and arguments that it no longer converts. QGIS's own
classes are unknown to this check.
"""

import os
import re
import subprocess
import sys

from clickcover.common.folders import ROOT

# What qgis.PyQt adds under Qt 6, so that plugins find these where Qt 5 had them.
SHIMS = {
    "QtCore": "",
    "QtGui": "",
    "QtNetwork": "",
    "QtTest": "",
    "QtXml": "",
    "QtWidgets": "from PyQt6.QtGui import QAction as QAction, QActionGroup as QActionGroup, QShortcut as QShortcut",
    "sip": "",
}
# Errors in assignments, and in calls of our own functions, are for the project's own type check.
ABOUT_QT = re.compile(
    r"(\"(type\[)?Q[\w.]+\]?\"|Module .*) has no attribute|"
    r"\[(call-overload|call-arg|operator)\]|to \"\w+\" of \"Q|to \"Q\w+\""
)
QT5_ONLY = """\
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtGui import QFontMetrics, QImage, QWheelEvent
from qgis.PyQt.QtWidgets import QCheckBox, QLayout
def old(box: QCheckBox, metrics: QFontMetrics, wheel: QWheelEvent, layout: QLayout) -> None:
    metrics.width("text")
    wheel.pos()
    box.setCheckState(2)
    layout.setAlignment(Qt.AlignLeft)
    QImage(1, 1, 5)
    QPoint(0.5, 0.5)
"""


def test_the_qgis_side_calls_only_what_qt_6_has(tmp_path):
    (tmp_path / "qgis" / "PyQt").mkdir(parents=True)
    for name in ("__init__", "core", "gui", "utils"):
        (tmp_path / "qgis" / f"{name}.pyi").write_text("from typing import Any\ndef __getattr__(name: str) -> Any: ...")
    (tmp_path / "qgis" / "PyQt" / "__init__.pyi").touch()
    for name, added in SHIMS.items():
        (tmp_path / "qgis" / "PyQt" / f"{name}.pyi").write_text(f"from PyQt6.{name} import *\n{added}")
    (tmp_path / "clickcover").symlink_to(ROOT, target_is_directory=True)
    (tmp_path / "qt5_only.py").write_text(QT5_ONLY)
    # The stubs allow None for every pointer, which says nothing about Qt 6.
    flags = ["--config-file=", "--ignore-missing-imports", "--no-strict-optional", "--follow-imports=silent"]
    targets = ["-p", "clickcover.ui", "-p", "clickcover.algorithms", "-m", "clickcover.plugin", "-m", "qt5_only"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *flags, f"--cache-dir={os.devnull}", *targets],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    found = [line for line in done.stdout.splitlines() if ": error:" in line]
    planted = {int(line.split(":")[1]) for line in found if line.startswith("qt5_only") and ABOUT_QT.search(line)}
    assert planted == set(range(5, 11)), done.stdout + done.stderr
    real = "\n".join(line for line in found if not line.startswith("qt5_only") and ABOUT_QT.search(line))
    assert not real, real
