"""Putting a run's finished files in place of the old ones: all of them with their sidecars, or none."""

import contextlib
import os
import shutil
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

from ...common.errors import OutputError
from . import geopackage

LOCK = ".lock"
# What other programs keep beside a file, and would go on applying to the new one. A star stands for the suffix.
_SIDECARS = {
    ".shp": (".shx", ".dbf", ".prj", ".qpj", ".cpg", ".qix", ".sbn", ".sbx", "*.xml"),
    ".tif": ("*.aux.xml", "*.ovr", "*.msk", "*.vat.dbf", "*.vat.cpg", ".tfw"),
    ".gpkg": ("*-wal", "*-shm", "*-journal"),
}


def replace_all(destinations: Mapping[Path, Path]) -> None:
    """Each key is a folder beside its destination, with a file of that name and its sidecars.

    Files are moved first, and on any failure moved back. Layers for GeoPackages that exist are committed last.
    """
    layers: dict[Path, list[Path]] = defaultdict(list)
    files: dict[Path, Path] = {}
    moved: list[tuple[Path, Path]] = []
    try:
        with contextlib.ExitStack() as transactions:
            for folder, destination in destinations.items():
                with _naming(destination):
                    is_package = destination.suffix.lower() == ".gpkg"
                    if is_package and (geopackage.is_geopackage(destination) or destination in files.values()):
                        layers[destination].append(folder / destination.name)
                    else:
                        files[folder] = destination
            for folder, destination in files.items():
                with _naming(destination):
                    _swap(folder, destination, moved)
            commits = {}
            for destination, sources in layers.items():
                with _naming(destination):
                    commits[destination] = transactions.enter_context(geopackage.copying(sources, destination))
            for destination, commit in commits.items():
                with _naming(destination):
                    commit()
    except BaseException:
        for source, target in reversed(moved):
            with contextlib.suppress(OSError):
                target.replace(source)
        for folder in files:
            with contextlib.suppress(OSError):  # if old files are still in it, the next run recovers them
                _aside(folder).rmdir()
        raise
    for folder in files:
        shutil.rmtree(_aside(folder), ignore_errors=True)


def recover(folder: Path) -> None:
    """Clean up after a run that was killed: empty its folder, and bring back old files that nothing has replaced."""
    for file in _aside(folder).glob("*"):
        if not (folder.parent / file.name).exists():
            file.replace(folder.parent / file.name)
    shutil.rmtree(_aside(folder), ignore_errors=True)
    for file in _contents(folder):
        file.unlink()


def _swap(folder: Path, destination: Path, moved: list[tuple[Path, Path]]) -> None:
    """Move the old files aside and the new ones in.

    On Windows an open file cannot move, so this fails before any loss.
    """
    new, suffix = _contents(folder), destination.suffix.lower()
    sidecars = [ending.replace("*", suffix) for ending in _SIDECARS.get(suffix.replace(".tiff", ".tif"), ())]
    endings = {suffix, *sidecars, *(file.name[len(destination.stem) :].lower() for file in new)}
    stem, length = os.path.normcase(destination.stem), len(destination.stem)
    beside = (file for file in destination.parent.iterdir() if os.path.normcase(file.name[:length]) == stem)
    old = [file for file in beside if file.name[length:].lower() in endings]
    if old:
        _aside(folder).mkdir(exist_ok=True)
    for source, parent in (*((file, _aside(folder)) for file in old), *((file, destination.parent) for file in new)):
        moved.append((source, source.replace(parent / source.name)))


def _aside(folder: Path) -> Path:
    """The folder that keeps old files during a swap. Unlike the run's folder, it stays if the run is killed."""
    return folder.with_name(folder.name + "-old")


def _contents(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if path.name != LOCK]


@contextlib.contextmanager
def _naming(destination: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        raise OutputError.writing(destination, error) from None
