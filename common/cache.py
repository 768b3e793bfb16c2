"""The cache's folders, and the keys that show whether their contents are up to date."""

from __future__ import annotations

import contextlib
import hashlib
import os
import shutil
import time
from collections.abc import Iterable
from pathlib import Path

from .errors import OutputError
from .folders import cache_folder
from .paths import local_file

_KEEP_DAYS = 14
# Raise this when a code change gives other objects, features or cache files for the same input. A test checks it.
RESULTS_VERSION = 1


def digest(*parts: object) -> str:
    """A folder name for what these settings give."""
    return hashlib.sha256(repr((parts, RESULTS_VERSION)).encode()).hexdigest()[:20]


def stamps(files: Iterable[str]) -> list[list[int]]:
    """The size and modification time of each file, to detect changes. Empty and missing files are ignored."""
    found = [os.stat(path) for path in map(local_file, files) if os.path.exists(path)]
    return [[status.st_size, status.st_mtime_ns] for status in found if status.st_size]


def cache_entry(kind: str, key: str, parent: str | None = None) -> Path:
    """The folder for `key`. Entries of the cache that nobody has used for two weeks are dropped."""
    folder = Path(parent, f"clickcover-{key}") if parent else cache_folder() / kind / key
    try:
        folder.mkdir(parents=True, exist_ok=True)
        os.utime(folder)
    except OSError as error:
        raise OutputError.writing(f"The work folder {folder}", error) from None
    for other in cache_folder().glob("*/" + "[0-9a-f]" * len(key)):
        with contextlib.suppress(OSError):
            if time.time() - other.stat().st_mtime > _KEEP_DAYS * 86400:
                shutil.rmtree(other)
    return folder
