"""What the QGIS profile remembers."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsSettings

from ...runtime.environment import locations

_PYTHON, _UPDATE_OFFERED = "clickcover/python", "clickcover/update_offered"


def chosen_python() -> str:
    return str(QgsSettings().value(_PYTHON, "") or "")


def choose_python(path: str | None) -> None:
    """None goes back to the private environment."""
    settings = QgsSettings()
    settings.setValue(_PYTHON, path or "")
    settings.sync()


def update_was_offered() -> bool:
    """Whether the user has seen the offer to add DINOv2 to an older environment."""
    return bool(QgsSettings().value(_UPDATE_OFFERED, False, type=bool))


def remember_update_offer() -> None:
    QgsSettings().setValue(_UPDATE_OFFERED, True)


def worker_python() -> Path:
    return locations.worker_python(chosen_python())
