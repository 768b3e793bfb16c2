"""Assessing a map: opening the map and the reference, comparing them, and computing all figures."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ..class_maps.class_map import ClassMap
from ..class_maps.polygon_map import PolygonMap
from ..class_maps.raster_map import RasterMap
from ..class_maps.sources import is_raster, match_classes, open_map
from ..core import feedback
from ..core.grid import crs_name, middles, reproject
from ..io.layers import Layer, read_layer
from . import matrix
from .dense import DenseComparison
from .instance_comparison import InstanceComparison
from .instance_errors import InstanceErrors
from .plot_counts import PlotCheck, plots_in
from .points import PointComparison, no_overlap
from .sampling import near
from .stratified import adjusted_figures

HEADLINES = {
    "oa": "overall accuracy",
    "kappa": "kappa",
    "miou": "mean IoU",
    "aa": "average accuracy",
    "adjusted_oa": "area-adjusted overall accuracy",
}
_COINCIDENT_METRES = 1.0
_HECTARE = 10_000

_ENOUGH_POINTS = 10  # on a class of the map; with fewer, its intervals cannot be trusted


@dataclass(frozen=True)
class AssessmentSettings:
    """The inputs of an assessment.

    `field` and `samples_crs` belong to the reference. `samples` are the training samples, which the reference should
    not overlap.
    """

    map: str
    reference: str
    field: str | None = None
    map_field: str | None = None
    samples: str | None = None
    design: str = "auto"
    samples_crs: str | None = None
    encoding: str | None = None
    plots: str | None = None


@dataclass(frozen=True)
class Assessment:
    """A comparison of a map with a reference, and its figures.

    If the reference is only plots or instances, there are `instance_errors`, and no `comparison` of the land cover.
    """

    class_map: ClassMap
    comparison: PointComparison | DenseComparison | None
    figures: dict[str, Any]
    instance_errors: InstanceErrors | None = None


def assess(settings: AssessmentSettings) -> Assessment:
    if plots_in(settings.reference):
        class_map: ClassMap = open_map(settings.map, settings.map_field)
        check = PlotCheck.of(class_map, settings.reference)
        about = {"map_name": class_map.name, "reference_name": check.name, "design": "plots", "cautions": []}
        figures = _extended(dict.fromkeys(HEADLINES) | about, "counts", check)
        return Assessment(class_map, None, figures, check.errors)
    comparison, layer = _comparison(settings)
    class_map, figures = comparison.class_map, _land_cover(comparison, settings)
    if settings.plots:
        figures = _extended(figures, "counts", PlotCheck.of(class_map, settings.plots))
    if instances := InstanceComparison.of(class_map, layer, settings.field, comparison.matching, settings.design):
        figures = _extended(figures | instances.pooled(), "instances", instances)
        if instances.alone:
            return Assessment(class_map, None, figures, instances.errors)
    return Assessment(class_map, comparison, figures)


def _extended(figures: dict[str, Any], name: str, part: PlotCheck | InstanceComparison) -> dict[str, Any]:
    for text in part.cautions:
        feedback.warn(text)
    return figures | {name: part.figures, "cautions": figures["cautions"] + part.cautions}


def _land_cover(comparison: PointComparison | DenseComparison, settings: AssessmentSettings) -> dict[str, Any]:
    class_map, matching = comparison.class_map, comparison.matching
    names, unit = [entry.name for entry in matching.classes], _HECTARE if class_map.crs else 1
    training = read_layer(settings.samples, encoding=settings.encoding) if settings.samples else None
    extras: dict[str, Any] = {}
    if isinstance(comparison, PointComparison):
        counts, reference = matrix.confusion(comparison.truth, comparison.mapped, len(names)), comparison.layer.name
        kind, design = comparison.design("unknown" if settings.design == "instances" else settings.design)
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
        feedback.warn(text)
    areas = np.pad(class_map.areas() / unit, (0, len(names) - len(class_map.classes)))
    for row, area, adjusted in zip(figures["classes"], areas, extras.pop("classes", [{}] * len(names)), strict=True):
        row |= {"map_area": float(area), **adjusted}
    thin = (areas > 0) & (counts[:, : len(names)].sum(axis=0) < _ENOUGH_POINTS)
    about = {
        "map_name": class_map.name,
        "reference_name": reference,
        "design": kind,
        "area_unit": "ha" if class_map.crs else "square map units",
        "only_in_map": matching.only_in_map,
        "only_in_reference": matching.only_in_reference,
        "cautions": cautions,
        "few_points": [] if kind == "dense" else [names[at] for at in np.flatnonzero(thin)],
    }
    return {"adjusted_oa": None, **figures, **extras, **about}


def _comparison(settings: AssessmentSettings) -> tuple[PointComparison | DenseComparison, Layer | None]:
    """The comparison, and the reference's layer unless it is a raster."""
    if is_raster(settings.reference):
        class_map = open_map(settings.map, settings.map_field or settings.field)
        raster = RasterMap.open(settings.reference, zero_is_class=any(entry.code == 0 for entry in class_map.classes))
        matching = match_classes(class_map, raster.classes, raster.name)
        return DenseComparison(class_map, raster, matching, raster.grid, raster.grid.box), None
    class_map = open_map(settings.map, settings.map_field)
    layer = read_layer(settings.reference, settings.samples_crs, settings.encoding)
    dimensions = shapely.get_dimensions(layer.geometries)
    if not (dimensions == 2).any() or np.isin(dimensions, (0, 1)).any():
        return PointComparison.of(class_map, layer, settings.field), layer
    return _against_polygons(class_map, PolygonMap.open(settings.reference, settings.field, settings.encoding)), layer


def _against_polygons(class_map: RasterMap | PolygonMap, reference: PolygonMap) -> DenseComparison:
    grid = class_map.grid if isinstance(class_map, RasterMap) else class_map.fine_grid()
    area = reference.polygons.box_on(grid).clipped(grid.box)
    if area.empty:
        raise no_overlap(reference.name, crs_name(reference.crs), class_map)
    matching = match_classes(class_map, reference.classes, reference.name)
    return DenseComparison(class_map, reference, matching, grid, area)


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
    points = middles(reproject(shapely.point_on_surface(training.geometries), training.crs, reference.crs))
    if not (inside := (reference.at(points) >= 0).sum()):
        return None
    return (
        f"{inside} of the {len(points)} training samples coincide with the reference, so it is not wholly independent."
    )
