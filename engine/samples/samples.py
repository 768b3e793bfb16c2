"""Samples: geometries with a class, and how they come to label objects."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from rasterio.crs import CRS

from ...common.classes import LandClass, build_classes, class_name, integer_code
from ...common.errors import SampleError
from ...common.limits import MAX_CLASSES
from .. import reporting
from ..arrays import Array
from ..tiling.survey import Scene
from .layers import Layer
from .polygons import burn

NO_CLASS = -1


@dataclass(frozen=True)
class Samples:
    """Single-part geometries; `labels` index `classes`, and `features` tell which row of the layer each came from."""

    name: str
    crs: CRS | None
    geometries: Array
    labels: Array
    features: Array
    classes: list[LandClass]

    @classmethod
    def of(cls, layer: Layer, field: str, known: Sequence[LandClass] = ()) -> "Samples":
        """Take the usable features, and say how many were not."""
        names, labels = name_classes(layer.values(field), f"The field '{field}' of {layer.name}")
        missing = shapely.is_missing(layer.geometries)
        report_dropped(int(missing.sum()), layer.name, "no geometry")
        report_dropped(int((~missing & (labels == NO_CLASS)).sum()), layer.name, f"no class in the field '{field}'")
        features = np.flatnonzero(~missing & (labels != NO_CLASS))
        if not len(features):
            raise SampleError(
                f"{layer.name} has no feature with both a geometry and a class in '{field}'. Label some first."
            )
        geometries = layer.geometries[features]
        while (shapely.get_type_id(geometries) >= shapely.GeometryType.MULTIPOINT).any():
            geometries, owners = shapely.get_parts(geometries, return_index=True)
            features = features[owners]
        kept = ~shapely.is_empty(geometries)
        return cls(
            layer.name, layer.crs, geometries[kept], labels[features[kept]], features[kept], build_classes(names, known)
        )


def name_classes(values: Sequence[Any], place: str) -> tuple[list[str], Array]:
    """The sorted class names among a field's values, and each value's index.

    Case is ignored; the commonest spelling stays.
    """
    names = (
        {value: class_name(value) for value in set(values)}
        if all(not isinstance(v, np.ndarray) for v in values[:1])
        else {}
    )
    spellings: dict[str, str] = {}
    for name, _ in Counter(filter(None, map(names.get, values) if names else ())).most_common():
        spellings.setdefault(name.casefold(), name)
    if len(spellings) > MAX_CLASSES:
        raise SampleError(
            f"{place} has {len(spellings)} different values, and ClickCover takes {MAX_CLASSES} classes at "
            "most. Choose the class field."
        )
    keys = sorted(spellings, key=lambda key: (integer_code(key) is None, integer_code(key) or 0, key))
    index = {value: keys.index(name.casefold()) if name else NO_CLASS for value, name in names.items()}
    return [spellings[key] for key in keys], np.array([index[value] if names else NO_CLASS for value in values], int)


def report_dropped(count: int, layer: str, reason: str) -> None:
    if count:
        reporting.warn(f"Dropped {reporting.counted(count, 'sample')} of {layer}: {reason}.")


def objects_under(scene: Scene, geometries: Array) -> tuple[Array, Array, Array]:
    """Which objects single-part geometries in pixel coordinates label in this tile's core.

    A point labels the object under it, a line all that it crosses, and a polygon those that it covers half of, or
    else the one it covers most. Returns, per pair: the geometry, the object, and a (row, column) of the window in both.
    """
    window, core = scene.tile.window, scene.tile.core
    is_point = shapely.get_dimensions(geometries) == 0
    pairs = [
        np.column_stack(
            [np.flatnonzero(is_point), np.floor(shapely.get_coordinates(geometries[is_point])[:, ::-1])]
        ).astype(int)
    ]
    for index in np.flatnonzero(~is_point):
        places = _covered(scene, geometries[index])
        pairs.append(np.column_stack([np.full(len(places), index), places]))
    sample, row, column = np.concatenate(pairs).T
    inside = (row >= core.top) & (row < core.bottom) & (column >= core.left) & (column < core.right)
    sample, places = sample[inside], np.column_stack([row[inside] - window.top, column[inside] - window.left])
    objects = scene.labels[places[:, 0], places[:, 1]]
    return sample[objects > 0], objects[objects > 0], places[objects > 0]


def _covered(scene: Scene, geometry: shapely.Geometry) -> Array:
    """One (row, column) of the image for each object that a line or polygon labels."""
    window = scene.tile.window
    box = window.clipped(window.around(geometry.bounds).grown(1))
    if box.empty:
        return np.empty((0, 2), int)
    labels, shapes = scene.labels[box.within(window)], np.array([geometry])
    inside = burn(shapes, box) > 0
    rows, columns = np.nonzero((inside if inside.any() else burn(shapes, box, all_touched=True) > 0) & (labels > 0))
    under = labels[rows, columns]
    offsets = (
        np.column_stack([rows + box.top - window.top, columns + box.left - window.left]) - scene.objects.centres[under]
    )
    order = np.lexsort((np.square(offsets).sum(axis=1), under))
    objects, first, counts = np.unique(under[order], return_index=True, return_counts=True)
    chosen = counts >= (scene.objects.sizes[objects] / 2 if geometry.area else 1)
    if len(objects) and not chosen.any():
        chosen[counts.argmax()] = True
    return np.column_stack([rows + box.top, columns + box.left])[order[first[chosen]]]
