"""The user's pip configuration, read as pip reads it. QGIS's Python often has no pip to ask."""

from __future__ import annotations

import configparser
import importlib
import locale
import os
import sys
from pathlib import Path

from ...common.errors import SetupError
from ...common.folders import ROOT

# `make.py package` writes pip's default here. An organisation may put its mirror in its place.
INDEX_FILE = ROOT / "resources" / "index.txt"


def read() -> dict[str, str]:
    """Values by pip's option names. Later files override earlier ones, and variables override all."""
    parser = configparser.ConfigParser(strict=False, interpolation=None)
    for path in _files():
        try:
            parser.read(path, encoding=locale.getpreferredencoding(False))
        except (configparser.Error, UnicodeError) as error:
            raise SetupError(
                f"pip's configuration {path} cannot be read ({type(error).__name__}). Correct or remove it."
            ) from None
    pairs = [pair for section in ("global", "install") if section in parser for pair in parser.items(section)]
    pairs += [(name[4:], value) for name, value in os.environ.items() if name.startswith("PIP_")]
    return {name.lower().replace("_", "-").lstrip("-"): value.strip() for name, value in pairs if value.strip()}


def default_index() -> str:
    """The index that pip uses when none is configured; empty in a checkout whose Python has no pip."""
    if INDEX_FILE.is_file():
        return INDEX_FILE.read_text(encoding="utf-8").strip()
    try:
        return str(importlib.import_module("pip._internal.models.index").PyPI.simple_url)
    except (ImportError, AttributeError):
        return ""


def _files() -> list[Path]:
    named, home = os.environ.get("PIP_CONFIG_FILE", ""), Path.home()
    if named == os.devnull:
        return []
    if sys.platform == "win32":
        shared = [Path(os.environ.get("PROGRAMDATA", "C:/ProgramData"), "pip", "pip.ini")]
        personal = [home / "pip" / "pip.ini", Path(os.environ.get("APPDATA", home), "pip", "pip.ini")]
    else:
        folders = (os.environ.get("XDG_CONFIG_DIRS") or "/etc/xdg").split(os.pathsep)
        shared = [Path(folder, "pip", "pip.conf") for folder in (*folders, "/Library/Application Support")]
        shared.append(Path("/etc/pip.conf"))
        personal = [
            home / ".pip" / "pip.conf",
            Path(os.environ.get("XDG_CONFIG_HOME") or home / ".config", "pip", "pip.conf"),
            home / "Library" / "Application Support" / "pip" / "pip.conf",
        ]
    site = Path(sys.prefix, personal[0].name)
    return [*shared, site, Path(named)] if os.path.isfile(named) else [*shared, *personal, site]
