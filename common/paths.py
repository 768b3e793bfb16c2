"""Paths that may name one layer of a file, written as QGIS writes them: `file.gpkg|layername=roads`."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from .errors import OutputError


def split_layer(source: str) -> tuple[Path, str | None]:
    path, _, layer = source.partition("|layername=")
    return Path(path), layer or None


def join_layer(path: Path | str, layer: str | None) -> str:
    return f"{path}|layername={layer}" if layer else str(path)


def refuse_overwriting(inputs: Iterable[str], outputs: Iterable[str]) -> None:
    """Raise if an output is an input or another output. Differently named layers may share a GeoPackage."""
    taken = [(source, "an input") for source in inputs]
    for output in outputs:
        for other, role in taken:
            if _same(output, other):
                raise OutputError(f"The output {output} is also {role} of this run. Choose another name for it.")
        taken.append((output, "another output"))


def _same(output: str, other: str) -> bool:
    (path, layer), (other_path, other_layer) = split_layer(output), split_layer(other)
    try:
        same_file = path.samefile(other_path)
    except (OSError, ValueError):
        same_file = os.path.normcase(os.path.realpath(path)) == os.path.normcase(os.path.realpath(other_path))
    if not same_file or layer is None or path.suffix.lower() != ".gpkg":
        return same_file
    return layer.casefold() == (other_layer or other_path.stem).casefold()
