"""ClickCover's version, read from metadata.txt.

The wheel's build loads this file apart from its package, so it must not import from the package.
"""

import configparser
from pathlib import Path

_metadata = configparser.RawConfigParser()
_metadata.read(Path(__file__).resolve().parent.parent / "metadata.txt", encoding="utf-8")
VERSION = _metadata["general"]["version"]
