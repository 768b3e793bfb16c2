"""ClickCover: land-cover maps from a few clicks. Only the names in `__all__` are public."""

from typing import Any

from .common.errors import ClickCoverError
from .runtime.api import assess, classify, map, segment, train

__all__ = ["ClickCoverError", "assess", "classify", "map", "segment", "train"]


def classFactory(iface: Any) -> Any:
    from .plugin import Plugin

    return Plugin(iface)
