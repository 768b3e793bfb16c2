"""SQL on a GeoPackage that QGIS may have open.

It runs through GDAL and not through Python's `sqlite3`. That module can be a second copy of SQLite, and closing a file
in one copy releases the locks that the other holds.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...common.errors import OutputError


def quoted_name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def quoted_text(text: object) -> str:
    return "'" + str(text).replace("'", "''") + "'"


class Database:
    """One connection. A statement that fails raises OutputError."""

    def __init__(self, path: Path, update: bool) -> None:
        from osgeo import gdal

        self._path, self._gdal = path, gdal
        flags = gdal.OF_VECTOR | (gdal.OF_UPDATE if update else gdal.OF_READONLY)
        with self._checked():
            self._file = gdal.OpenEx(str(path), flags, allowed_drivers=["GPKG"])
        if self._file is None:
            raise OutputError.writing(path, OSError("it is not a GeoPackage that can be opened"))

    def run(self, statement: str) -> list[tuple[Any, ...]]:
        """The rows of the result. They must not hold geometries."""
        with self._checked():
            result = self._file.ExecuteSQL(statement)
            if result is None:
                return []
            try:
                return [tuple(map(row.GetField, range(row.GetFieldCount()))) for row in result]
            finally:
                self._file.ReleaseResultSet(result)

    def close(self) -> None:
        self._file = None

    @contextlib.contextmanager
    def _checked(self) -> Iterator[None]:
        """GDAL either raises its errors or reports them, as other plugins have set it."""
        errors: list[str] = []
        failure = self._gdal.CE_Failure
        self._gdal.PushErrorHandler(lambda level, _, text: errors.append(text) if level >= failure else None)
        try:
            yield
        except RuntimeError as error:
            errors.append(str(error))
        finally:
            self._gdal.PopErrorHandler()
        if errors:
            raise OutputError.writing(self._path, OSError(errors[0]))


def connect(path: Path, *, update: bool = False) -> contextlib.closing[Database]:
    return contextlib.closing(Database(path, update))


def table_names(path: Path, *, spatial: bool = False) -> list[str]:
    """A GeoPackage's tables, oldest first, or only those with geometry. A file that cannot be read has none."""
    with contextlib.suppress(OutputError), connect(path) as database:
        tables = database.run("SELECT table_name, data_type FROM gpkg_contents ORDER BY rowid")
        return [name for name, kind in tables if not (spatial and kind == "attributes")]
    return []


def checkpoint(path: Path) -> bool:
    """Move what SQLite's write-ahead log holds into the file itself, so that a copy of that file alone is whole.

    Returns False if a reader was in the way, so that it must be tried again.
    """
    with contextlib.suppress(OSError, OutputError):  # No log means nothing to move. Closing the file moves it too.
        if Path(f"{path}-wal").stat().st_size:
            with connect(path, update=True) as database:
                ((busy, logged, moved),) = database.run("PRAGMA wal_checkpoint(PASSIVE)")
            return not int(busy) and logged == moved
    return True
