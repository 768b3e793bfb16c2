"""A map's QGIS style, and storing it in the GeoPackage, so that the map opens in colour without the plugin."""

from __future__ import annotations

import html
import sqlite3
from collections.abc import Collection, Sequence
from contextlib import closing
from pathlib import Path

from .classes import LandClass, rgb

STYLE_NAME = "ClickCover"
# Unlike $area, this does not depend on the project's ellipsoid and units. EPSG:6933 keeps areas.
_AREA = (
    "if(coalesce(layer_property(@layer, 'crs_definition'), '') = '', \"area_m2\", "
    "round(area(transform($geometry, coalesce(@layer_crs, ''), 'EPSG:6933')), 4))"
)
_INSTANCE_LINES = (("20,20,20,255", 0.8), ("255,255,255,255", 0.35))  # colours, and widths in millimetres
_STYLES_TABLE = (
    "CREATE TABLE IF NOT EXISTS layer_styles (id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, "
    "f_table_catalog TEXT(256), f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256), "
    "styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT, owner TEXT(30), "
    "ui TEXT(30), update_time DATETIME DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ', 'now')))"
)
# A form's default values cannot see a field's old value. A row that sets these two fields itself is left alone.
_MARK_CORRECTED = """
CREATE TRIGGER IF NOT EXISTS {trigger} AFTER UPDATE OF class ON {table}
WHEN new.class IS NOT old.class AND new.code IS NOT old.code
AND new.source IS old.source AND new.confidence IS old.confidence
BEGIN UPDATE {table} SET source = 'corrected', confidence = 1 WHERE rowid = new.rowid; END
"""


def qml(classes: Sequence[LandClass], *, outlined: bool, counted: Collection[int] = ()) -> str:
    """The QML style: colours by class, and a form with a list of classes. Choosing a class also sets `code`.

    An outline in the fill's own colour hides the hairlines between objects; `outlined` darkens it, for patches.
    `counted` has the codes of the classes whose polygons are instances.
    """
    names = [html.escape(entry.name) for entry in classes]
    categories = "".join(
        f'<category symbol="{index}" value="{name}" label="{name}" render="true"/>' for index, name in enumerate(names)
    )
    symbols = "".join(
        _symbol(index, entry.colour, 0.7 if outlined else 1, counted=entry.code in counted)
        for index, entry in enumerate(classes)
    )
    choices = "".join(f'<Option type="Map"><Option type="QString" name="{n}" value="{n}"/></Option>' for n in names)
    cases = " ".join(f'WHEN "class" = {_literal(entry.name)} THEN {entry.code}' for entry in classes)
    code = html.escape(f'CASE {cases} ELSE "code" END')
    return (
        '<!DOCTYPE qgis><qgis version="3.22.0" styleCategories="Symbology|Fields|Forms">'
        f'<renderer-v2 type="categorizedSymbol" attr="class" symbollevels="{int(bool(counted))}">'
        f"<categories>{categories}</categories>"
        f"<symbols>{symbols}</symbols></renderer-v2>"
        '<fieldConfiguration><field name="class"><editWidget type="ValueMap"><config><Option type="Map">'
        f'<Option type="List" name="map">{choices}</Option></Option></config></editWidget></field></fieldConfiguration>'
        f'<defaults><default field="code" applyOnUpdate="1" expression="{code}"/>'
        f'<default field="area_m2" applyOnUpdate="1" expression="{html.escape(_AREA)}"/>'
        '<default field="source" applyOnUpdate="0" expression="\'corrected\'"/>'
        '<default field="segment" applyOnUpdate="0" expression="maximum(&quot;segment&quot;) + 1"/></defaults>'
        '<constraints><constraint field="segment" constraints="2" unique_strength="2"/></constraints>'
        "<layerGeometryType>2</layerGeometryType></qgis>"
    )


def store_style(
    path: Path, layer: str, classes: Sequence[LandClass], *, outlined: bool, counted: Collection[int] = ()
) -> None:
    """Store a layer's style, as its default unless the user has stored another. Raises sqlite3.Error."""
    with closing(sqlite3.connect(path, timeout=20, isolation_level=None)) as database:
        database.execute("BEGIN IMMEDIATE")
        table, column = database.execute(
            "SELECT table_name, column_name FROM gpkg_geometry_columns WHERE lower(table_name) = lower(?)", (layer,)
        ).fetchone()
        database.execute(_STYLES_TABLE)
        database.execute(
            "INSERT OR IGNORE INTO gpkg_contents (table_name, data_type, identifier) "
            "VALUES ('layer_styles', 'attributes', 'layer_styles')"
        )
        database.execute("DELETE FROM layer_styles WHERE f_table_name = ? AND styleName = ?", (table, STYLE_NAME))
        taken = database.execute("SELECT 1 FROM layer_styles WHERE f_table_name = ? AND useAsDefault", (table,))
        database.execute(
            "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, f_geometry_column, styleName, "
            "styleQML, useAsDefault, description) VALUES ('', '', ?, ?, ?, ?, ?, 'Colours by class')",
            (table, column, STYLE_NAME, qml(classes, outlined=outlined, counted=counted), taken.fetchone() is None),
        )
        fields = {name for (name,) in database.execute("SELECT name FROM pragma_table_info(?)", (table,))}
        if {"class", "code", "source", "confidence"} <= fields:
            database.execute(_MARK_CORRECTED.format(trigger=_quoted(f"{table}_corrected"), table=_quoted(table)))
        database.execute("COMMIT")


def remove_style(path: Path, layer: str) -> None:
    with closing(sqlite3.connect(path, timeout=20, isolation_level=None)) as database:
        if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'layer_styles'").fetchall():
            database.execute("DELETE FROM layer_styles WHERE f_table_name = ? AND styleName = ?", (layer, STYLE_NAME))


def _symbol(index: int, colour: str, shade: float, *, counted: bool) -> str:
    """An instance also gets a white line on a dark one, which shows on any ground. Both lie above all fills."""
    outline = ",".join(str(round(shade * channel)) for channel in rgb(colour))
    layers = [_layer("SimpleFill", 0, color=",".join(map(str, rgb(colour))), outline_color=outline, outline_width="0")]
    if counted:
        layers += [
            _layer("SimpleLine", level, _thinning(width), line_color=ink, line_width=str(width), joinstyle="round")
            for level, (ink, width) in enumerate(_INSTANCE_LINES, 1)
        ]
    return f'<symbol type="fill" name="{index}" alpha="1">{"".join(layers)}</symbol>'


def _layer(kind: str, level: int, more: str = "", **look: str) -> str:
    options = "".join(f'<Option type="QString" name="{name}" value="{value}"/>' for name, value in look.items())
    return f'<layer class="{kind}" enabled="1" pass="{level}"><Option type="Map">{options}</Option>{more}</layer>'


def _thinning(width: float) -> str:
    """Lines get thinner where an instance is under 4 mm wide on the screen, or they would hide it."""
    millimetres = 'sqrt("area_m2") * 1000 / @map_scale'
    expression = html.escape(f"{width} * coalesce(min(1, {millimetres} / 4), 1)")
    return (
        '<data_defined_properties><Option type="Map"><Option type="Map" name="properties">'
        '<Option type="Map" name="outlineWidth"><Option type="bool" name="active" value="true"/>'
        f'<Option type="QString" name="expression" value="{expression}"/><Option type="int" name="type" value="3"/>'
        "</Option></Option></Option></data_defined_properties>"
    )


def _literal(text: str) -> str:
    """A string in a QGIS expression."""
    return "'" + text.replace("\\", "\\\\").replace("'", "''") + "'"


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
