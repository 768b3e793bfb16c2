"""Making a new list of classes from an old one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...common.classes import LandClass, integer_code, suggest_colour
from ...common.errors import SampleError
from ...common.limits import MAX_CLASSES


def named(classes: Sequence[LandClass], name: object) -> LandClass | None:
    """The class of this name, in upper or lower case."""
    return next((entry for entry in classes if entry.name.casefold() == str(name).casefold()), None)


def require_unused(classes: Sequence[LandClass], name: str) -> None:
    if named(classes, name):
        raise SampleError(f"There is a class '{name}' already. Choose another name, or merge the two.")


def with_names(classes: Sequence[LandClass], names: Sequence[str]) -> list[LandClass]:
    """The classes, and a new one for each unknown name. A name that is a number is also the code, if that is free."""
    result = list(classes)
    for name in names:
        if named(result, name) is None:
            codes, number = {entry.code for entry in result}, integer_code(name)
            code = number if number is not None and number not in codes else max(codes, default=0) + 1
            result.append(LandClass(name, code, suggest_colour(name, [entry.colour for entry in result])))
    return with_classes(classes, result)


def with_classes(classes: Sequence[LandClass], new: Sequence[LandClass]) -> list[LandClass]:
    """The classes with `new` ones added. If a name is there already, that class only takes the new colour."""
    result, colours = list(classes), {entry.name.casefold(): entry.colour for entry in new}
    for entry in new:
        codes = [other.code for other in result]
        if named(result, entry.name) is None:
            result.append(replace(entry, code=max(codes) + 1) if entry.code in codes else entry)
    if len(result) > MAX_CLASSES:
        raise SampleError(f"That would make {len(result)} classes, and ClickCover takes {MAX_CLASSES} at most.")
    return [replace(entry, colour=colours.get(entry.name.casefold(), entry.colour)) for entry in result]
