"""Correcting a map's counts with the plots that the user has checked (docs/counting.md)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ...common.classes import class_name
from ...common.errors import SampleError
from ...common.paths import join_layer
from ..class_maps.class_map import ClassMap
from ..class_maps.mapped_instances import MappedInstances
from ..class_maps.polygon_map import PolygonMap
from ..core import feedback
from ..core.arrays import Array, Geometries, Indexes
from ..core.grid import middles, reproject
from ..io.layers import Layer, layer_names, only_layer, read_layer, reading
from ..pipeline.finishing.class_choices import find_class
from .count_interval import corrected_total
from .instance_errors import InstanceErrors
from .plot_design import plot_of

PLOTS, MARKS = "plots", "marks"
_FEW_PLOTS = 6


def counted_map(class_map: ClassMap) -> PolygonMap:
    if not isinstance(class_map, PolygonMap) or not class_map.counted:
        raise SampleError(
            f"{class_map.name} has no counted class, so it has no count to check in plots. "
            "Make the map with the option 'count'."
        )
    return class_map


def plots_in(source: str) -> str | None:
    """The layer of plots that a source names, or that its GeoPackage holds; None if it is another kind of layer."""
    if ".gpkg" not in source.lower():
        return None
    with reading(source):
        if not {PLOTS, MARKS} & set(layer_names(source)[1]):
            return None
        layer = source if "|" in source else join_layer(*only_layer(source, PLOTS))
    return layer if all(map(read_layer(layer).has, ("plot", "checked", "share"))) else None


@dataclass(frozen=True)
class PlotCheck:
    """The corrected totals of a map, one row of `figures` for each counted class."""

    name: str
    figures: list[dict[str, Any]]
    cautions: list[str]
    errors: InstanceErrors

    @classmethod
    def of(cls, class_map: ClassMap, source: str) -> "PlotCheck":
        layer = counted_map(class_map)
        if (found := plots_in(source)) is None:
            raise SampleError(
                f"{read_layer(source).name} is not a layer of plots with the fields 'plot', 'checked' and 'share'. "
                "Draw one with 'Draw validation sample' and the design 'plots'."
            )
        plots, instances = read_layer(found), MappedInstances.of(layer)
        rows, shares = _checked(plots)
        outlines = reproject(plots.geometries[rows], plots.crs, layer.crs)
        if not shapely.intersects(outlines, shapely.box(*layer.bounds)).all():
            raise SampleError(f"Some plots of {plots.name} are not on {layer.name}. Draw new plots for this map.")
        homes, (errors, cautions) = plot_of(instances.centres, outlines), _marks(found, layer, instances, outlines)
        error_homes, figures = plot_of(errors.points, outlines), []

        def per_plot(plot: Indexes) -> Array:
            return np.bincount(plot[plot >= 0], minlength=len(rows))

        for label in layer.counted:
            members, wrong = instances.labels == label, errors.labels == label
            in_plots = per_plot(homes[members])
            missed, false = (per_plot(error_homes[wrong & kind]) for kind in (errors.missed, ~errors.missed))
            total = corrected_total(int(members.sum()), shares, in_plots, missed, false)
            low, high = total.whole_limits()
            figures.append(
                {
                    "class": layer.classes[label].name,
                    "mapped": int(members.sum()),
                    "total": round(total.value),
                    "low": low,
                    "high": high,
                    "plots": len(rows),
                    "checked_instances": int(in_plots.sum()),
                    "missed": int(missed.sum()),
                    "false": int(false.sum()),
                }
            )
        if plots.has("mapped") and (changed := (np.array(plots.values("mapped"))[rows] != per_plot(homes)).sum()):
            cautions.append(
                f"The map has changed in {feedback.counted(int(changed), 'checked plot')}. An error that was marked "
                "and then corrected on the map counts twice. For the final figures, check new plots on the final map."
            )
        if len(rows) < _FEW_PLOTS and shares.sum() < 1 - 1e-9:
            cautions.append(f"Only {len(rows)} plots are checked, so the total is rough. Check {_FEW_PLOTS} or more.")
        return cls(plots.name, figures, cautions, errors)


def _checked(plots: Layer) -> tuple[Indexes, Array]:
    """The rows of the checked plots, and their shares."""
    rows = np.flatnonzero([value in (1, "1") for value in plots.values("checked")])
    shares = np.array([value if isinstance(value, float) else np.nan for value in plots.values("share")])[rows]
    if not (shares > 0).all() or shares.sum() > 1 + 1e-6 or shapely.is_missing(plots.geometries[rows]).any():
        raise SampleError(
            f"Some plots of {plots.name} were not drawn at random: they are copies, or have no outline or 'share'. "
            "Remove those that you added."
        )
    if len(rows) < 2 and shares.sum() < 1 - 1e-9:
        raise SampleError(
            f"Fewer than two plots of {plots.name} are checked. "
            "Mark the missed and the false things in each plot, and set its field 'checked' to 1."
        )
    return rows, shares


def _marks(
    source: str, layer: PolygonMap, instances: MappedInstances, plots: Geometries
) -> tuple[InstanceErrors, list[str]]:
    """The errors that are marked in the plots, and what was left out. A false instance stands at its centre."""
    marks = read_layer(join_layer(layer_names(source)[0], MARKS))
    points = middles(reproject(marks.geometries, marks.crs, layer.crs)).reshape(-1, 2)
    kinds = np.array([str(kind).strip().lower() for kind in marks.values("kind")], object)
    names = [class_name(value) for value in marks.values("class")]
    only = layer.counted[0] if len(layer.counted) == 1 else None
    found = [find_class(name, layer.classes) if name else only for name in names]
    labels = np.array([label if label in layer.counted else -1 for label in found], int)
    missed, under = (kinds == "missed") & (labels >= 0), layer.rows_at(points)
    on_instance = (kinds == "false") & np.isin(under, instances.rows)
    # An instance is false once, however often it was marked.
    false = instances[np.searchsorted(instances.rows, np.unique(under[on_instance]))]
    errors = InstanceErrors.joined(
        [
            InstanceErrors(points[missed], labels[missed], np.ones(missed.sum(), bool)),
            InstanceErrors(false.centres, false.labels, np.zeros(len(false), bool)),
        ]
    )
    inside = plot_of(errors.points, plots) >= 0
    reasons = {
        "outside the checked plots (a false instance belongs to the plot of its centre)": (~inside).sum(),
        "of the kind 'false' on no instance": ((kinds == "false") & ~on_instance).sum(),
        "without a counted class, or of a kind other than 'missed' and 'false'": (~missed & (kinds != "false")).sum(),
    }
    cautions = [f"Left out {feedback.counted(int(count), 'mark')} {why}." for why, count in reasons.items() if count]
    return errors[np.flatnonzero(inside)], cautions
