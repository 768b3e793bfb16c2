"""Reading stored corrections: polygons that overrule a map, and lines that split its patches (docs/model-format.md)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import shapely
from rasterio.crs import CRS

from ...common.classes import LandClass, class_name
from ...common.errors import SampleError
from ...common.paths import join_layer, split_layer
from ..core import feedback
from ..core.arrays import Geometries
from .layers import layer_names, read_layer, reading
from .polygons import only_polygons
from .samples import classes_beside


@dataclass(frozen=True)
class NamedShapes:
    """Geometries with the names of their classes, oldest first."""

    geometries: Geometries
    names: list[str]
    crs: CRS | None


@dataclass(frozen=True)
class Corrections:
    """The user's stored corrections and cuts. `classes` are all that the file lists, even unused ones."""

    painted: NamedShapes
    cuts: NamedShapes
    classes: list[LandClass]

    def renamed(self, names: Mapping[str, str]) -> "Corrections":
        """The corrections with their classes renamed. The keys of `names` are the old names, case-folded."""
        painted, cuts = (
            replace(shapes, names=[names.get(name.casefold(), name) for name in shapes.names])
            for shapes in (self.painted, self.cuts)
        )
        return Corrections(painted, cuts, self.classes)


_NOTHING = NamedShapes(np.empty(0, object), [], None)


def read_corrections(source: str | None) -> Corrections:
    """Read a polygon layer with a field `class`, and the layers `cuts` and `classes` where its file has them."""
    if not source:
        return Corrections(_NOTHING, _NOTHING, [])
    path, chosen = split_layer(source)
    with reading(source):
        layers = set(layer_names(source)[1])
    if chosen or not layers & {"corrections", "cuts", "samples"}:
        painted = _read_shapes(source, dimensions=2)
    else:
        painted = _read_shapes(join_layer(path, "corrections"), dimensions=2) if "corrections" in layers else _NOTHING
    cuts = _read_shapes(join_layer(path, "cuts"), dimensions=1) if "cuts" in layers else _NOTHING
    return Corrections(painted, cuts, classes_beside(source))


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
