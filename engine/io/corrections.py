"""Reading stored corrections: polygons that overrule a map, and lines that split its patches (docs/model-format.md)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyogrio
import shapely
from rasterio.crs import CRS

from ...common.classes import LandClass, class_name, integer_code, is_colour
from ...common.errors import SampleError
from ...common.paths import join_layer, split_layer
from ..core import feedback
from ..core.arrays import Geometries
from .layers import read_layer, reading
from .polygons import only_polygons


@dataclass(frozen=True)
class NamedShapes:
    """Geometries with the names of their classes, oldest first."""

    geometries: Geometries
    names: list[str]
    crs: CRS | None


@dataclass(frozen=True)
class Corrections:
    """`classes` are those that the file lists, whether or not anything is painted with them."""

    painted: NamedShapes
    cuts: NamedShapes
    classes: list[LandClass]

    def renamed(self, names: Mapping[str, str]) -> "Corrections":
        """With other names for the classes whose folded names are keys of `names`."""
        painted, cuts = (
            replace(shapes, names=[names.get(name.casefold(), name) for name in shapes.names])
            for shapes in (self.painted, self.cuts)
        )
        return Corrections(painted, cuts, self.classes)


_NOTHING = NamedShapes(np.empty(0, object), [], None)


def read_corrections(source: str | None) -> Corrections:
    """A polygon layer with a field `class`, and the layers `cuts` and `classes` where its file has them."""
    if not source:
        return Corrections(_NOTHING, _NOTHING, [])
    path, chosen = split_layer(source)
    with reading(source):
        layers = set(pyogrio.list_layers(path)[:, 0])
    if chosen or not layers & {"corrections", "cuts", "samples"}:
        painted = _read_shapes(source, dimensions=2)
    else:
        painted = _read_shapes(join_layer(path, "corrections"), dimensions=2) if "corrections" in layers else _NOTHING
    cuts = _read_shapes(join_layer(path, "cuts"), dimensions=1) if "cuts" in layers else _NOTHING
    return Corrections(painted, cuts, _read_classes(str(path)) if "classes" in layers else [])


def _read_shapes(source: str, dimensions: int) -> NamedShapes:
    layer = read_layer(source)
    if not len(layer.geometries):
        return _NOTHING
    names = [class_name(value) or "" for value in layer.values("class")]
    kind, shaped = ("lines", "polygons")[dimensions - 1], shapely.get_dimensions(layer.geometries) == dimensions
    if not shaped.any() and not shapely.is_missing(layer.geometries).all():
        raise SampleError(f"{layer.name} holds no {kind}. Choose a layer of {kind} with a field 'class'.")
    rows = np.flatnonzero(shaped & (np.array(names) != ""))
    if dropped := len(names) - len(rows):
        feedback.warn(f"Left out {feedback.counted(dropped, 'correction')} of {layer.name}: no shape, or no class.")
    geometries = only_polygons(layer.geometries[rows]) if dimensions == 2 else layer.geometries[rows]
    return NamedShapes(geometries, [names[row] for row in rows], layer.crs)


def _read_classes(path: str) -> list[LandClass]:
    with reading(path):
        meta, _, _, values = pyogrio.raw.read(path, "classes", read_geometry=False)
    columns = dict(zip(meta["fields"], values, strict=True))
    rows = zip(*(columns.get(name, ()) for name in ("class", "code", "colour")), strict=False)
    listed = [(class_name(name), integer_code(class_name(code) or ""), colour) for name, code, colour in rows]
    return [
        LandClass(name, code, colour)
        for name, code, colour in listed
        if name and code is not None and is_colour(colour)
    ]
