"""A short log of set-ups and of workers that failed, kept for the diagnosis."""

from __future__ import annotations

import contextlib
import time
from pathlib import Path

from ...common.folders import data_folder

_MAX_BYTES, _KEPT_LINES = 200_000, 100


def write(text: str) -> None:
    """Append to the log. Errors are ignored, because the problem being logged may be a full disk."""
    with contextlib.suppress(OSError):
        path = _path()
        if path.exists() and path.stat().st_size > _MAX_BYTES:
            path.write_text("".join(f"{line}\n" for line in last_lines(_KEPT_LINES)), encoding="utf-8")
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", encoding="utf-8", errors="replace") as file:
            file.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text[-1500:]}\n")


def last_lines(count: int) -> list[str]:
    try:
        return _path().read_text(encoding="utf-8", errors="replace").splitlines()[-count:]
    except OSError:
        return []


def _path() -> Path:
    return data_folder() / "log.txt"
