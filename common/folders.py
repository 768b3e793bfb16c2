"""Where the code and the user's ClickCover data live."""

from __future__ import annotations

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def data_folder() -> Path:
    """The user's ClickCover folder: the environment, downloaded weights and the cache."""
    if os.environ.get("CLICKCOVER_HOME"):
        return Path(os.environ["CLICKCOVER_HOME"])
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local") / "ClickCover"
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Application Support" / "ClickCover"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "clickcover"


def cache_folder() -> Path:
    return Path(os.environ.get("CLICKCOVER_CACHE") or data_folder() / "cache")
