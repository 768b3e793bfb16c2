"""Assessing a map against reference points."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import shapely

from ...common.errors import SampleError
from ..class_maps.class_map import ClassMap
from ..class_maps.polygon_map import layer_classes
from ..class_maps.sources import Matching, match_classes
from ..core import feedback
from ..core.arrays import Indexes, Labels, Points
from ..core.grid import crs_name, middles, only_where, reproject
from ..io import writer
from ..io.layers import Layer
from ..io.samples import name_classes, report_dropped
from .stratified import Design

DESIGN_FIELD, STRATUM_FIELD, STRATUM_AREA_FIELD = "design", "stratum", "stratum_m2"


@dataclass(frozen=True)
class PointComparison:
    """The labelled points that lie on the map. `layer_rows` are their rows in `layer`."""

    class_map: ClassMap
    layer: Layer
    matching: Matching
    layer_rows: Indexes
    points: Points
    truth: Labels
    mapped: Labels

    @classmethod
    def of(cls, class_map: ClassMap, layer: Layer, field: str | None) -> "PointComparison":
        """A line or a polygon among the points counts once, at a point on it."""
        classes, labels = layer_classes(layer, field)
        if unlabelled := int((labels < 0).sum()):
            feedback.log(
                f"{unlabelled:,} of the {len(labels):,} points of {layer.name} have no class, and do not count."
            )
        report_dropped(int((shapely.is_missing(layer.geometries) & (labels >= 0)).sum()), layer.name, "no geometry")
        parts, layer_rows = shapely.get_parts(only_where(labels >= 0, layer.geometries), return_index=True)
        points = middles(reproject(shapely.point_on_surface(parts), layer.crs, class_map.crs))
        mapped = class_map.at(points)
        on_map = mapped >= 0
        if not on_map.any():
            raise no_overlap(layer.name, crs_name(layer.crs), class_map)
        report_dropped(int((~on_map).sum()), layer.name, f"not on {class_map.name}")
        matching, layer_rows = match_classes(class_map, classes, layer.name), layer_rows[on_map]
        truth = matching.of_reference[labels[layer_rows]]
        return cls(class_map, layer, matching, layer_rows, points[on_map], truth, mapped[on_map])

    def design(self, kind: str) -> tuple[str, Design | None]:
        """How the points were drawn, and the design that gives area-adjusted figures, if one does."""
        ours = all(self.layer.has(name) for name in (DESIGN_FIELD, STRATUM_FIELD, STRATUM_AREA_FIELD))
        if kind == "auto":
            stated = set(self.layer.values(DESIGN_FIELD)) if ours else set()
            kind = stated.pop() if stated in ({"simple"}, {"stratified"}) else "unknown"
        areas, strata, names = self.class_map.areas(), self.mapped, [entry.name for entry in self.class_map.classes]
        if kind != "stratified":
            return kind, Design(np.zeros(len(strata), int), areas.sum(keepdims=True)) if kind == "simple" else None
        if ours:
            names, all_strata = name_classes(self.layer.values(STRATUM_FIELD), f"The strata of {self.layer.name}")
            stated_areas = np.array(self.layer.values(STRATUM_AREA_FIELD), float)
            if (all_strata < 0).any() or not (stated_areas > 0).all():
                raise SampleError(
                    f"Some points of {self.layer.name} have no stratum. "
                    "Remove those that you added, or set the design to 'unknown'."
                )
            areas, strata = np.bincount(all_strata, stated_areas) / np.bincount(all_strata), all_strata[self.layer_rows]
        if empty := [name for index, name in enumerate(names) if index not in strata and areas[index] > 0]:
            feedback.warn(
                f"None of your labelled points is on {', '.join(empty)} yet, so there are no area-adjusted figures. "
                "Label more points."
            )
            return kind, None
        used, strata = np.unique(strata, return_inverse=True)
        return kind, Design(strata, areas[used])

    def errors(self) -> Iterator[pa.RecordBatch]:
        names, wrong = np.array([entry.name for entry in self.matching.classes], object), self.truth != self.mapped
        columns = {"reference": names[self.truth[wrong]], "mapped": names[self.mapped[wrong]]}
        yield writer.table(shapely.points(self.points[wrong]), columns)


def no_overlap(name: str, crs: str, class_map: ClassMap) -> SampleError:
    remedy = f"Check its CRS ({crs}) against the map's ({crs_name(class_map.crs)})."
    return SampleError(f"{name} does not overlap {class_map.name}. {remedy}")
