"""Copying a layer into a GeoPackage that exists, in one SQLite transaction.

GDAL would drop the old layer before the new one is whole, and replacing the file would lose its other layers and
whatever QGIS, which may have it open, has not flushed.
"""

import sqlite3
import struct
from contextlib import closing
from pathlib import Path

_REGISTERS = ("gpkg_contents", "gpkg_geometry_columns", "gpkg_extensions", "gpkg_ogr_contents")


def is_geopackage(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        header = file.read(72)
    return header.startswith(b"SQLite format 3") and header[68:70] == b"GP"


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def copy_layer(source: Path, target: Path) -> None:
    """Put the only layer of `source` into `target`, in place of a layer of that name."""
    with closing(sqlite3.connect(target, timeout=20, isolation_level=None)) as database:
        database.execute("ATTACH ? AS new", (str(source),))
        database.execute("BEGIN IMMEDIATE")
        query = "SELECT table_name, column_name, srs_id FROM new.gpkg_geometry_columns"
        layer, column, system = database.execute(query).fetchone()
        definitions = list(
            database.execute("SELECT type, name, tbl_name, sql FROM new.sqlite_master WHERE sql NOT NULL")
        )
        tables = {name: sql for kind, name, _, sql in definitions if kind == "table"}
        present = {name.lower() for (name,) in database.execute("SELECT name FROM main.sqlite_master")}
        registers = [register for register in _REGISTERS if register in tables]
        for register in registers:
            if register not in present:
                database.execute(tables[register])
        position = _drop(database, layer, present | set(registers))
        new_system = _adopt_system(database, system)
        for table in (layer, f"rtree_{layer}_{column}"):
            if table in tables:
                database.execute(tables[table])
                _run(database, "INSERT INTO main.{0} SELECT * FROM new.{0}", table)
        for register in registers:
            _run(database, "INSERT INTO main.{0} SELECT * FROM new.{0} WHERE table_name = ?", register, layer)
        for register in _REGISTERS[:2]:
            _run(database, "UPDATE main.{0} SET srs_id = ? WHERE table_name = ?", register, new_system, layer)
        if position is not None:  # a file's first layer stays its first
            database.execute("UPDATE main.gpkg_contents SET rowid = ? WHERE table_name = ?", (position, layer))
        if new_system != system:
            header = struct.pack("<i", new_system)
            database.create_function("relabel", 1, lambda blob: blob and blob[:4] + header + blob[8:])
            _run(database, "UPDATE main.{0} SET geom = relabel(geom)", layer)
        for kind, _, table, sql in definitions:
            if kind != "table" and table == layer:
                database.execute(sql)
        database.execute("COMMIT")


def _run(database: sqlite3.Connection, statement: str, table: str, *values: object) -> None:
    database.execute(statement.format(_quoted(table)), values)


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
    for register in (*_REGISTERS, "gpkg_data_columns", "gpkg_metadata_reference"):
        if register in present:
            _run(database, "DELETE FROM main.{0} WHERE lower(table_name) = lower(?)", register, layer)
    return int(old[0])


def _adopt_system(database: sqlite3.Connection, system: int) -> int:
    """The target's id for the new layer's CRS. Custom systems share numbers between files, so the text decides."""
    query = "SELECT srs_name, organization, organization_coordsys_id, definition FROM new.gpkg_spatial_ref_sys"
    name, authority, code, definition = database.execute(query + " WHERE srs_id = ?", (system,)).fetchone()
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
