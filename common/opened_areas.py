"""Notes of the areas that the panel has opened, which let it show their objects before a worker has started."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .cache import cache_entry, digest, stamps
from .errors import OutputError


def _note(setup: Mapping[str, Any]) -> Path:
    return cache_entry("areas", digest(json.dumps(setup, sort_keys=True))) / "note.json"


def remember(setup: Mapping[str, Any], answer: Mapping[str, Any], files: Sequence[str]) -> None:
    """Store the worker's `answer`. It is valid until one of the `files` changes."""
    with contextlib.suppress(OSError, OutputError):
        _note(setup).write_text(json.dumps([answer, files, stamps(files)]), encoding="utf-8")


def recall(setup: Mapping[str, Any]) -> dict[str, Any] | None:
    try:
        answer, files, known = json.loads(_note(setup).read_text(encoding="utf-8"))
        return dict(answer) if stamps(files) == known else None
    except (OSError, OutputError, ValueError):
        return None
