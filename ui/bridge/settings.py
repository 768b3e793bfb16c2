"""What the QGIS profile remembers."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsSettings

from ...runtime.environment import locations

_PYTHON = "clickcover/python"


def chosen_python() -> str:
    return str(QgsSettings().value(_PYTHON, "") or "")


def choose_python(path: str | None) -> None:
    """None goes back to the private environment."""
    settings = QgsSettings()
    settings.setValue(_PYTHON, path or "")
    settings.sync()


def worker_python() -> Path:
    return locations.worker_python(chosen_python())
