"""Choosing folders and names for new files."""

from __future__ import annotations

import uuid
from pathlib import Path


def can_write_in(folder: Path) -> bool:
    """This tries to write, because Windows calls every folder writable. `tempfile` would try there without end."""
    probe = folder / f".clickcover-{uuid.uuid4().hex}"
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError:
        return False
    return True


def free_path(folder: Path, stem: str, suffix: str) -> Path:
    """A path that no file has yet. A number is added to the name if need be."""
    path, number = folder / f"{stem}{suffix}", 1
    while path.exists():
        number += 1
        path = folder / f"{stem}-{number}{suffix}"
    return path
