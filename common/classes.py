"""Land-cover classes: their names, codes and colours, and the class list file."""

from __future__ import annotations

import colorsys
import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from .errors import SampleError
from .tables import read_table, tidy, write_table

_NAME_COLUMNS = ("class", "name", "label", "class name")
_FAMILIAR_COLOURS = (
    ("pool", "#35d0e0"),
    ("water|river|lake|pond|sea|canal", "#2b7bd6"),
    ("forest|tree|wood", "#1d7a3a"),
    ("grass|meadow|lawn|pasture|open", "#a6d96a"),
    ("vegetation|shrub|scrub", "#4daf4a"),
    ("building|roof|house|urban", "#d7392e"),
    ("road|street|pave|asphalt|impervious", "#6f7480"),
    ("bare|soil|sand|ground|land", "#d9b382"),
    ("crop|field|farm", "#f2d43f"),
    ("shadow", "#30303a"),
)
_OTHER_COLOURS = ("#e69f00", "#9b59b6", "#e377c2", "#009e73", "#8c564b", "#56b4e9", "#bcbd22", "#3f3fb5")
_COLOUR = re.compile(r"#[0-9a-f]{6}")


@dataclass(frozen=True)
class LandClass:
    """A land-cover class. `code` is the user's if their class field holds integers; otherwise codes count from 1."""

    name: str
    code: int
    colour: str


def class_name(value: object) -> str | None:
    """The class that a field's value names, or None for no class. 1, 1.0 and ' 1 ' are one class."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return None
    text = tidy(str(value))
    whole = re.fullmatch(r"([-+]?\d+)(?:[.,]0*)?", text, re.ASCII)
    return str(int(whole[1])) if whole and len(text) < 40 else text or None


def integer_code(name: str) -> int | None:
    """The integer that a class name spells, if it spells one that a field can hold."""
    return int(name) if re.fullmatch(r"-?\d{1,18}", name, re.ASCII) else None


def is_colour(text: object) -> bool:
    return isinstance(text, str) and _COLOUR.fullmatch(text) is not None


def rgb(colour: str) -> tuple[int, int, int]:
    return int(colour[1:3], 16), int(colour[3:5], 16), int(colour[5:7], 16)


def suggest_colour(name: str, taken: Collection[str]) -> str:
    """The colour that a map reader expects for this name, or else the next one not taken."""
    familiar = (colour for words, colour in _FAMILIAR_COLOURS if re.search(rf"\b({words})", name.casefold()))
    for colour in (*familiar, *_OTHER_COLOURS):
        if colour not in taken:
            return colour
    channels = colorsys.hsv_to_rgb(len(taken) * 0.618034 % 1, 0.65, 0.9 - 0.15 * (len(taken) % 3))
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)


def build_classes(names: Sequence[str], known: Iterable[LandClass] = ()) -> list[LandClass]:
    """Give each name a code and a colour: those of the `known` class of that name or code, or else new ones."""
    known = list(known)
    by_key = {**{str(entry.code): entry for entry in known}, **{entry.name.casefold(): entry for entry in known}}
    numbered = all(integer_code(name) is not None for name in names)
    colours, codes = {entry.colour for entry in known}, {entry.code for entry in known}
    classes = []
    for name in names:
        entry = by_key.get(name.casefold())
        if entry is None or entry in classes:
            code = int(name) if numbered else next(n for n in range(1, len(codes) + 2) if n not in codes)
            entry = LandClass(name, code, suggest_colour(name, colours))
        elif numbered:
            entry = LandClass(entry.name, int(name), entry.colour)
        colours.add(entry.colour)
        codes.add(entry.code)
        classes.append(entry)
    return classes


def legend_order(classes: Sequence[LandClass]) -> list[int]:
    """The classes' indexes, sorted by code. This is the order in which the panel lists them."""
    return sorted(range(len(classes)), key=lambda at: classes[at].code)


def read_class_list(path: Path, encoding: str | None = None) -> list[LandClass]:
    """Read a table with a `class` column and, if it has them, `code` and `colour`."""
    table = read_table(path, [_NAME_COLUMNS], encoding)
    columns = [table.find(names) for names in (_NAME_COLUMNS, ("code", "value"), ("colour", "color"))]
    rows = [["" if at is None else row[at] for at in columns] for row in table.rows]
    stated = {integer_code(class_name(code) or "") for _, code, _ in rows}
    classes: list[LandClass] = []
    for line, (text, code_text, colour) in zip(table.lines, rows):
        name, place = class_name(text), f"{path.name}, line {line}"
        if name is None:
            continue
        taken = {entry.code for entry in classes}
        free = next(n for n in range(1, 2 * len(rows) + 2) if n not in taken | stated)
        code = integer_code(class_name(code_text) or name)
        if code is None and code_text:
            raise SampleError(f"{place}: the code {code_text!r} is not a whole number. Correct it, or leave it empty.")
        colour = "#" + colour.lower().lstrip("#") if colour else suggest_colour(name, [c.colour for c in classes])
        if not is_colour(colour):
            raise SampleError(f"{place}: {colour!r} is not a colour. Write it like #2b7bd6, or leave it empty.")
        entry = LandClass(name, free if code is None else code, colour)
        if entry in classes:
            continue
        if entry.code in taken or any(other.name.casefold() == name.casefold() for other in classes):
            raise SampleError(f"{place}: the class {name!r} or its code is listed twice. Remove one of the rows.")
        classes.append(entry)
    if not classes:
        raise SampleError(f"{path.name} names no class. Write one per row, under the header.")
    return classes


def write_class_list(path: Path, classes: Iterable[LandClass]) -> None:
    write_table(path, [("class", "code", "colour"), *((c.name, c.code, c.colour) for c in classes)])
