"""An assessment, from the user's options to all its figures."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from .. import reporting
from ..imagery.grid import crs_name, middles, reproject
from ..samples.layers import Layer, read_layer
from . import matrix
from .class_map import ClassMap
from .dense import DenseComparison
from .points import PointComparison, no_overlap
from .polygon_map import PolygonMap
from .raster_map import RasterMap
from .sampling import near
from .sources import is_raster, match_classes, open_map
from .stratified import adjusted_figures

_COINCIDENT_METRES = 1.0
_HECTARE = 10_000


@dataclass(frozen=True)
class Assessment:
    comparison: PointComparison | DenseComparison
    figures: dict[str, Any]


def assess(options: Any) -> Assessment:
    comparison = _comparison(options)
    class_map, matching = comparison.class_map, comparison.matching
    names, unit = [entry.name for entry in matching.classes], _HECTARE if class_map.crs else 1
    training = read_layer(options.samples, encoding=options.encoding) if options.samples else None
    extras: dict[str, Any] = {}
    if isinstance(comparison, PointComparison):
        counts, reference = matrix.confusion(comparison.truth, comparison.mapped, len(names)), comparison.layer.name
        kind, design = comparison.design(options.design)
        if design:
            extras = adjusted_figures(design, comparison.truth, comparison.mapped, len(names), unit)
        caution = _coinciding_points(comparison, training)
    else:
        (counts, extras), kind, reference = comparison.measure(), "dense", comparison.reference.name
        if not counts[:, :-1].any():
            raise no_overlap(reference, crs_name(comparison.reference.crs), class_map)
        caution = _coinciding_areas(comparison, training)
    figures = matrix.figures(counts, names)
    cautions = [caution] if caution else []
    if figures["unmapped"] >= 0.0005:
        cautions.append(f"{figures['unmapped']:.1%} of {reference} is not covered by the map, and counts as wrong.")
    for text in cautions:
        reporting.warn(text)
    areas = np.pad(class_map.areas() / unit, (0, len(names) - len(class_map.classes)))
    for row, area, adjusted in zip(figures["classes"], areas, extras.pop("classes", [{}] * len(names)), strict=True):
        row |= {"map_area": float(area), **adjusted}
    about = {
        "map_name": class_map.name,
        "reference_name": reference,
        "design": kind,
        "area_unit": "ha" if class_map.crs else "square map units",
        "only_in_map": matching.only_in_map,
        "only_in_reference": matching.only_in_reference,
        "cautions": cautions,
    }
    return Assessment(comparison, {"adjusted_oa": None, **figures, **extras, **about})


def _comparison(options: Any) -> PointComparison | DenseComparison:
    if is_raster(options.reference):
        class_map = open_map(options.map, options.map_field or options.field)
        raster = RasterMap.open(options.reference, zero_is_class=any(entry.code == 0 for entry in class_map.classes))
        return DenseComparison(
            class_map, raster, match_classes(class_map, raster.classes, raster.name), raster.grid, raster.grid.box
        )
    class_map, layer = (
        open_map(options.map, options.map_field),
        read_layer(options.reference, options.samples_crs, options.encoding),
    )
    dimensions = shapely.get_dimensions(layer.geometries)
    if not (dimensions == 2).any() or np.isin(dimensions, (0, 1)).any():
        return PointComparison.of(class_map, layer, options.field)
    return _against_polygons(class_map, PolygonMap.open(options.reference, options.field, options.encoding))


def _against_polygons(class_map: ClassMap, reference: PolygonMap) -> DenseComparison:
    grid = class_map.fine_grid() if isinstance(class_map, PolygonMap) else class_map.grid  # type: ignore[attr-defined]
    area = reference.polygons.box_on(grid).clipped(grid.box)
    if area.empty:
        raise no_overlap(reference.name, crs_name(reference.crs), class_map)
    return DenseComparison(
        class_map, reference, match_classes(class_map, reference.classes, reference.name), grid, area
    )


def _coinciding_points(comparison: PointComparison, training: Layer | None) -> str | None:
    class_map, coincide = comparison.class_map, np.zeros(len(comparison.points), bool)
    if training:
        coincide |= near(comparison.points, class_map.crs, training, _COINCIDENT_METRES)
    if isinstance(class_map, PolygonMap) and class_map.clicked.any():
        on_clicked = class_map.clicked[class_map.rows_at(comparison.points)]
        # A random sample falls on a few clicked objects by chance, as it should.
        if on_clicked.mean() > 0.3:
            coincide |= on_clicked
    if not coincide.any():
        return None
    return (
        f"{coincide.sum()} of the {len(coincide)} reference points coincide with training samples, which makes the "
        "accuracy look better than it is. Use 'Draw validation sample' for independent points."
    )


def _coinciding_areas(comparison: DenseComparison, training: Layer | None) -> str | None:
    if training is None:
        return None
    reference = comparison.reference
    inside = (
        reference.at(middles(reproject(shapely.point_on_surface(training.geometries), training.crs, reference.crs)))
        >= 0
    )
    return (
        f"{inside.sum()} of the {len(inside)} training samples coincide with the reference, so it is not "
        "wholly independent."
        if inside.any()
        else None
    )
