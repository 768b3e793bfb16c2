"""Reading stored corrections: painted polygons, cuts, and instances kept or removed (docs/model-format.md)."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from rasterio.crs import CRS

from ...common.classes import LandClass, class_name
from ...common.errors import SampleError
from ...common.paths import join_layer, split_layer
from ..core import feedback
from ..core.arrays import Geometries, Indexes, Mask
from .layers import Layer, layer_names, read_layer, reading
from .polygons import only_polygons
from .samples import classes_beside


@dataclass(frozen=True)
class NamedShapes:
    """Geometries with the names of their classes, oldest first."""

    geometries: Geometries
    names: list[str]
    crs: CRS | None


_NOTHING = NamedShapes(np.empty(0, object), [], None)


@dataclass(frozen=True)
class Corrections:
    """The user's stored corrections and cuts. `classes` are all that the file lists, even unused ones.

    `instances` are outlines of single things. `kept` says of each whether the user wants it, or removed it.
    """

    painted: NamedShapes
    cuts: NamedShapes
    classes: list[LandClass]
    instances: NamedShapes = _NOTHING
    kept: Mask = field(default_factory=lambda: np.empty(0, bool))

    @property
    def change_a_map(self) -> bool:
        """Whether they change even a map in which nothing is counted."""
        return bool(self.painted.names or self.cuts.names or self.kept.any())

    def renamed(self, names: Mapping[str, str]) -> "Corrections":
        """The corrections with their classes renamed. The keys of `names` are the old names, case-folded."""
        painted, cuts, instances = (
            replace(shapes, names=[names.get(name.casefold(), name) for name in shapes.names])
            for shapes in (self.painted, self.cuts, self.instances)
        )
        return Corrections(painted, cuts, self.classes, instances, self.kept)


def read_corrections(source: str | None) -> Corrections:
    """Read a polygon layer with a field `class`, and the layers `cuts`, `instances` and `classes` of its file."""
    if not source:
        return Corrections(_NOTHING, _NOTHING, [])
    path, chosen = split_layer(source)
    with reading(source):
        layers = set(layer_names(source)[1])
    if chosen or not layers & {"corrections", "cuts", "instances", "samples"}:
        painted = _read_shapes(source, dimensions=2)
    else:
        painted = _read_shapes(join_layer(path, "corrections"), dimensions=2) if "corrections" in layers else _NOTHING
    cuts = _read_shapes(join_layer(path, "cuts"), dimensions=1) if "cuts" in layers else _NOTHING
    corrections = Corrections(painted, cuts, classes_beside(source))
    # A layer of that name without the field is the user's own, and has another meaning.
    if "instances" in layers and (layer := read_layer(join_layer(path, "instances"))).has("kept"):
        instances, rows = _shapes_of(layer, dimensions=2)
        kept = np.array([value not in (0, "0") for value in layer.values("kept")], bool)
        return replace(corrections, instances=instances, kept=kept[rows])
    return corrections


def _read_shapes(source: str, dimensions: int) -> NamedShapes:
    return _shapes_of(read_layer(source), dimensions)[0]


def _shapes_of(layer: Layer, dimensions: int) -> tuple[NamedShapes, Indexes]:
    """The shapes that have a class, and their rows in the layer."""
    if not len(layer.geometries):
        return _NOTHING, np.empty(0, int)
    names = [class_name(value) or "" for value in layer.values("class")]
    kind, shaped = ("lines", "polygons")[dimensions - 1], shapely.get_dimensions(layer.geometries) == dimensions
    if not shaped.any() and not shapely.is_missing(layer.geometries).all():
        raise SampleError(f"{layer.name} holds no {kind}. Choose a layer of {kind} with a field 'class'.")
    rows = np.flatnonzero(shaped & (np.array(names) != ""))
    if dropped := len(names) - len(rows):
        feedback.warn(f"Left out {feedback.counted(dropped, 'correction')} of {layer.name}: no shape, or no class.")
    geometries = only_polygons(layer.geometries[rows]) if dimensions == 2 else layer.geometries[rows]
    return NamedShapes(geometries, [names[row] for row in rows], layer.crs), rows
