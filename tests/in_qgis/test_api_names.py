"""Each name of QGIS or Qt in the source exists in this QGIS, on paths that no test takes too, and suits Qt 6."""

import ast
import enum

import pytest
from qgis import core, gui
from qgis.PyQt import QtCore, QtGui, QtWidgets

from clickcover.common.folders import ROOT

CLASSES = {
    name: getattr(module, name)
    for module in (core, gui, QtCore, QtGui, QtWidgets)
    for name in dir(module)
    if name.startswith("Q") and isinstance(getattr(module, name), type)
}
# Used only after a check of the version.
NEWER = {"QgsGui.historyProviderRegistry"}


def faults(source):
    for node in ast.walk(ast.parse(source)):
        text = ast.unparse(node).removeprefix("core.") if isinstance(node, ast.Attribute) else ""
        first, *names = text.split(".")
        if first not in CLASSES or not all(map(str.isidentifier, names)) or text in NEWER:
            continue
        value = CLASSES[first]
        for name in names:
            value = getattr(value, name, None)
        if value is None:
            yield f"{text} does not exist"
        elif len(names) == 1 and isinstance(value, (int, enum.Enum)) and type(value) is not int:
            yield f"{text} lacks its enum's name, which Qt 6 needs"


def test_the_qgis_side():
    paths = [ROOT / "plugin.py", *(path for part in ("ui", "algorithms") for path in (ROOT / part).rglob("*.py"))]
    assert not [(path.name, fault) for path in paths for fault in faults(path.read_text("utf-8"))]


@pytest.mark.parametrize("line", ["Qt.LeftButton", "QgsWkbTypes.Point", "core.QgsLayoutItem.UndoCommand.Nothing"])
def test_the_check_notices(line):
    assert list(faults(line))
