"""A run's files are written in hidden folders beside their destinations, and put in place only when all are whole."""

import contextlib
import hashlib
import os
import shutil
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import IO

from ...common.errors import OutputError
from ...common.locks import try_lock
from ...common.paths import join_layer, refuse_overwriting, split_layer
from ..core import feedback
from . import geopackage

VECTOR_DRIVERS = {
    ".gpkg": "GPKG",
    ".shp": "ESRI Shapefile",
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".fgb": "FlatGeobuf",
}
_STALE_SIDECARS = {".shp": (".qix", ".sbn", ".sbx", ".prj"), ".tif": (".tif.aux.xml", ".tif.ovr")}
_LOCK = ".lock"


class Outputs:
    """The outputs that the user asked for, by option name. Use as a context: leaving it without an error commits."""

    def __init__(self, destinations: Mapping[str, str]) -> None:
        self.written = dict(destinations)
        self._folders: dict[str, Path] = {}
        self._locks: list[IO[str]] = []

    def protect(self, inputs: list[str]) -> None:
        """Refuse to write over these files."""
        refuse_overwriting(inputs, self.written.values())

    def __contains__(self, name: str) -> bool:
        return name in self.written

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Where to write an output. A failure to write is reported under the name that the user gave."""
        path, layer = split_layer(self.written[name])
        try:
            yield Path(join_layer(self._folders[name] / path.name, layer))
        except OSError as error:
            raise OutputError.writing(path, error) from None

    def __enter__(self) -> "Outputs":
        for name, destination in self.written.items():
            path = split_layer(destination)[0]
            # A fixed name, so that the next run sweeps up after a power cut.
            folder = path.parent / f".clickcover-{hashlib.sha256(os.fsencode(destination)).hexdigest()[:12]}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                self._locks.append((folder / _LOCK).open("w"))
                if not try_lock(self._locks[-1]):
                    raise OSError("another run is writing it")
                feedback.scratch(folder)
                self._folders[name] = folder
                for leftover in _files(folder):
                    leftover.unlink()
            except OSError as error:
                self._discard()
                raise OutputError.writing(path, error) from None
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if kind is None:
                # A GeoPackage that exists can still refuse, so it goes first, while nothing else has changed.
                for name in sorted(self._folders, key=lambda name: ".gpkg" not in self.written[name].lower()):
                    _commit(self._folders[name], split_layer(self.written[name])[0])
        finally:
            self._discard()

    def _discard(self) -> None:
        for lock in self._locks:
            lock.close()
        for folder in self._folders.values():
            shutil.rmtree(folder, ignore_errors=True)


def _files(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if path.name != _LOCK]


def check_destination(destination: str, suffixes: Sequence[str]) -> None:
    """Refuse before the work what cannot be written after it. No `suffixes` means any."""
    path = split_layer(destination)[0]
    if path.is_dir():
        raise OutputError(f"The output {path} is a folder. Give a file name.")
    if suffixes and path.suffix.lower() not in suffixes:
        raise OutputError(f"ClickCover cannot write the format of {path.name}. End the name in {', '.join(suffixes)}.")
    if path.exists() and not os.access(path, os.W_OK):
        raise OutputError(f"The output {path} exists and is read-only. Choose another name.")


def _commit(folder: Path, destination: Path) -> None:
    try:
        if destination.suffix.lower() == ".gpkg" and geopackage.is_geopackage(destination):
            geopackage.copy_layer(folder / destination.name, destination)
            return
        for suffix in _STALE_SIDECARS.get(destination.suffix.lower(), ()):
            destination.with_name(destination.stem + suffix).unlink(missing_ok=True)
        for file in _files(folder):
            file.replace(destination.with_name(file.name))
    except (OSError, sqlite3.Error) as error:
        raise OutputError.writing(destination, error) from None
