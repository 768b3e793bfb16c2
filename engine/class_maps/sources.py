"""Opening maps and references, and matching their classes."""

from dataclasses import dataclass

import numpy as np
from pyogrio.errors import DataSourceError

from ...common.classes import LandClass, integer_code, suggest_colour
from ...common.errors import SampleError
from ...common.paths import split_layer
from ..core import feedback
from ..core.arrays import Array
from ..io.layers import TABLE_SUFFIXES, layer_names
from ..io.outputs import VECTOR_DRIVERS
from .class_map import NONE, ClassMap
from .polygon_map import PolygonMap
from .raster_map import RasterMap


def is_raster(source: str) -> bool:
    if split_layer(source)[0].suffix.lower() in (*VECTOR_DRIVERS, *TABLE_SUFFIXES):
        return False
    try:
        return not any(layer_names(source)[1:])
    except DataSourceError:
        return True


def open_map(source: str, field: str | None) -> RasterMap | PolygonMap:
    return RasterMap.open(source) if is_raster(source) else PolygonMap.open(source, field)


@dataclass(frozen=True)
class Matching:
    """The classes of a map and a reference, matched.

    `classes` are the map's, followed by those that only the reference has. `of_reference` gives the index in `classes`
    of each reference class, and ends in NONE.
    """

    classes: list[LandClass]
    of_reference: Array
    only_in_map: list[str]
    only_in_reference: list[str]


def match_classes(class_map: ClassMap, reference: list[LandClass], name: str) -> Matching:
    """Match classes by name, ignoring case. Otherwise match by code, if one of the two names is a number."""
    mapped, indexes, by_code = class_map.classes, [], []
    classes, names = list(mapped), [entry.name.casefold() for entry in mapped]
    for entry in reference:
        numbered = [
            at for at, other in enumerate(mapped) if entry.code == other.code and _either_is_number(entry, other)
        ]
        if entry.name.casefold() in names:
            indexes.append(names.index(entry.name.casefold()))
        elif numbered:
            indexes.append(numbered[0])
            by_code.append(f"{entry.name} = {mapped[numbered[0]].name}")
        else:
            indexes.append(len(classes))
            colour = suggest_colour(entry.name, [other.colour for other in classes])
            classes.append(LandClass(entry.name, entry.code, colour))
    if min(indexes) >= len(mapped):
        raise SampleError(
            f"No class of {name} ({_listed(reference)}) is a class of {class_map.name} ({_listed(mapped)}). "
            "Choose fields that hold the same names or codes."
        )
    if by_code:
        feedback.log(f"Matched by code, reference = map: {', '.join(by_code)}. Check that these pairs are right.")
    only_in_map = [entry.name for index, entry in enumerate(mapped) if index not in indexes]
    matching = Matching(
        classes, np.array([*indexes, NONE]), only_in_map, [entry.name for entry in classes[len(mapped) :]]
    )
    for side, unmatched in ((class_map.name, matching.only_in_map), (name, matching.only_in_reference)):
        if unmatched:
            feedback.warn(f"Classes found only in {side}: {', '.join(unmatched)}.")
    return matching


def _either_is_number(one: LandClass, other: LandClass) -> bool:
    return integer_code(one.name) is not None or integer_code(other.name) is not None


def _listed(classes: list[LandClass]) -> str:
    return ", ".join(entry.name for entry in classes[:8]) + ("..." if len(classes) > 8 else "")
