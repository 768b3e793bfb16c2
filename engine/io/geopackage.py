"""Copying a layer into a GeoPackage that exists, in one SQLite transaction.

GDAL would drop the old layer before the new one is whole, and replacing the file would lose its other layers and
whatever QGIS, which may have it open, has not flushed.
"""

import sqlite3
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

_REGISTERS = ("gpkg_contents", "gpkg_geometry_columns", "gpkg_extensions", "gpkg_ogr_contents")
_COPY = "INSERT INTO main.{0} SELECT * FROM NEW.{0}"
_METADATA = ("gpkg_metadata", "gpkg_metadata_reference")


def is_geopackage(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        header = file.read(72)
    return header.startswith(b"SQLite format 3") and header[68:70] == b"GP"


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


@contextmanager
def copying(sources: Sequence[Path], target: Path) -> Iterator[Callable[[], object]]:
    """Put the only layer of each source into `target`, in place of a layer of that name, and yield the commit.

    The file is locked meanwhile, so only a full disk can make the commit fail. Without it, nothing changes.
    """
    with closing(sqlite3.connect(target, timeout=20, isolation_level=None)) as database:
        for number, source in enumerate(sources):
            database.execute("ATTACH ? AS ?", (str(source), f"new{number}"))
        database.execute("BEGIN EXCLUSIVE")
        for number in range(len(sources)):
            _copy_layer(database, f"new{number}")
        yield lambda: database.execute("COMMIT")


def _copy_layer(database: sqlite3.Connection, new: str) -> None:
    query = "SELECT table_name, column_name, srs_id FROM {0}.gpkg_geometry_columns"
    layer, column, system = _run(database, query, new).fetchone()
    definitions = list(
        _run(database, "SELECT type, name, tbl_name, sql FROM {0}.sqlite_master WHERE sql NOT NULL", new)
    )
    tables = {name: sql for kind, name, _, sql in definitions if kind == "table"}
    present = {name.lower() for (name,) in database.execute("SELECT name FROM main.sqlite_master")}
    registers = [register for register in _REGISTERS if register in tables]
    for missing in (name for name in (*registers, *_METADATA) if name in tables and name not in present):
        database.execute(tables[missing])
        present.add(missing)
    position = _drop(database, layer, present)
    new_system, whole = _adopt_system(database, new, system), _COPY.replace("NEW", new)
    for table in (layer, f"rtree_{layer}_{column}"):
        if table in tables:
            database.execute(tables[table])
            _run(database, whole, table)
    for register in registers:
        _run(database, whole + " WHERE table_name = ?", register, layer)
    for register in _REGISTERS[:2]:
        _run(database, "UPDATE main.{0} SET srs_id = ? WHERE table_name = ?", register, new_system, layer)
    if _METADATA[0] in tables:
        _copy_metadata(database, new, layer)
    if position is not None:  # a file's first layer stays its first
        database.execute("UPDATE main.gpkg_contents SET rowid = ? WHERE table_name = ?", (position, layer))
    if new_system != system:
        header = struct.pack("<i", new_system)
        database.create_function("relabel", 1, lambda blob: blob and blob[:4] + header + blob[8:])
        _run(database, "UPDATE main.{0} SET geom = relabel(geom)", layer)
    for kind, _, table, sql in definitions:
        if kind != "table" and table == layer:
            database.execute(sql)


def _run(database: sqlite3.Connection, statement: str, name: str, *values: object) -> sqlite3.Cursor:
    return database.execute(statement.format(_quoted(name)), values)


def _copy_metadata(database: sqlite3.Connection, new: str, layer: str) -> None:
    for entry in _run(
        database, "SELECT md_scope, md_standard_uri, mime_type, metadata FROM {0}.gpkg_metadata", new
    ).fetchall():
        query = "INSERT INTO main.gpkg_metadata (md_scope, md_standard_uri, mime_type, metadata) VALUES (?, ?, ?, ?)"
        number = database.execute(query, entry).lastrowid
        query = (
            "INSERT INTO main.gpkg_metadata_reference (reference_scope, table_name, md_file_id) VALUES ('table', ?, ?)"
        )
        database.execute(query, (layer, number))
    query = (
        "INSERT INTO main.gpkg_extensions SELECT * FROM {0}.gpkg_extensions WHERE extension_name = 'gpkg_metadata' "
        "AND table_name NOT IN (SELECT table_name FROM main.gpkg_extensions WHERE extension_name = 'gpkg_metadata')"
    )
    _run(database, query, new)


def _drop(database: sqlite3.Connection, layer: str, present: set[str]) -> int | None:
    """Remove a layer if it is there, and return its place among the contents."""
    query = "SELECT rowid, data_type FROM main.gpkg_contents WHERE lower(table_name) = lower(?)"
    old = database.execute(query, (layer,)).fetchone()
    if old is None:
        return None
    if old[1] != "features":
        raise sqlite3.DataError(f"it already has a raster or table called {layer!r}")
    query = "SELECT column_name FROM main.gpkg_geometry_columns WHERE lower(table_name) = lower(?)"
    for table in (layer, *(f"rtree_{layer}_{column}" for (column,) in database.execute(query, (layer,)).fetchall())):
        _run(database, "DROP TABLE IF EXISTS main.{0}", table)
    if _METADATA[1] in present:
        database.execute(
            "DELETE FROM main.gpkg_metadata WHERE id IN (SELECT md_file_id FROM main.gpkg_metadata_reference "
            "GROUP BY md_file_id HAVING min(lower(table_name) IS lower(?)))",
            (layer,),
        )
    for register in (*_REGISTERS, "gpkg_data_columns", "gpkg_metadata_reference"):
        if register in present:
            _run(database, "DELETE FROM main.{0} WHERE lower(table_name) = lower(?)", register, layer)
    return int(old[0])


def _adopt_system(database: sqlite3.Connection, new: str, system: int) -> int:
    """The target's id for the new layer's CRS. Ids of custom CRSs differ between files, so definitions are compared."""
    query = "SELECT srs_name, organization, organization_coordsys_id, definition FROM {0}.gpkg_spatial_ref_sys"
    name, authority, code, definition = _run(database, query + " WHERE srs_id = ?", new, system).fetchone()
    query = "SELECT srs_id, organization, organization_coordsys_id, definition FROM main.gpkg_spatial_ref_sys"
    known = database.execute(query).fetchall()
    for number, known_authority, known_code, known_definition in known:
        same_text = known_definition == definition and (definition != "undefined" or number == system)
        if same_text or (authority.upper() == known_authority.upper() == "EPSG" and code == known_code):
            return int(number)
    taken = {row[0] for row in known}
    number = max(*taken, 100_000) + 1 if system in taken else system
    database.execute(
        "INSERT INTO main.gpkg_spatial_ref_sys (srs_id, srs_name, organization, organization_coordsys_id, "
        "definition) VALUES (?, ?, ?, ?, ?)",
        (number, name, authority, code, definition),
    )
    return number
