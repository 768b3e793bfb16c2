"""The style that makes a map's GeoPackage open in colour."""

import json
import sqlite3
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...common import map_style
from ...common.classes import LandClass
from ...common.paths import split_layer
from ..core import feedback


def store(output: str, classes: Sequence[LandClass]) -> None:
    """Style a layer that has been written. One without `classes` loses the style of a map that it replaced."""
    path, name = split_layer(output)
    if path.suffix.lower() != ".gpkg":
        return
    layer = name or path.stem
    try:
        if classes:
            about = _about(path, layer)
            outlined, counted = bool(about.get("finished")), about.get("counted", ())
            map_style.store_style(path, layer, classes, outlined=outlined, counted=counted)
        else:
            map_style.remove_style(path, layer)
    except sqlite3.Error as error:
        feedback.warn(f"{path.name} was written, but its colours could not be stored in it: {error}.")


def _about(path: Path, layer: str) -> dict[str, Any]:
    import pyogrio  # slow to import, and not every command writes a layer

    about = pyogrio.read_info(path, layer)["layer_metadata"] or {}
    return dict(json.loads(about.get("clickcover", "{}")))
