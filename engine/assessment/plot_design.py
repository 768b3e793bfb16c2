"""Drawing random plots over a counted map, in which the user checks the count."""

import math
from dataclasses import dataclass

import numpy as np
import scipy
import shapely

from ..class_maps.mapped_instances import MappedInstances
from ..class_maps.polygon_map import PolygonMap
from ..core.arrays import Array, Geometries, Indexes, Points, Rows
from ..core.grid import east_west_scale

USUAL_PLOTS = 12
_NEIGHBOURS = 8  # about this many instances lie in a plot, where there are any
_MIN_CELLS, _MAX_CELLS = 16, 250_000


@dataclass(frozen=True)
class Plots(Rows):
    """Plots in the order of drawing. `shares` are their chances of being drawn first; `mapped` their instances."""

    outlines: Geometries
    shares: Array
    mapped: Array


def draw_plots(layer: PolygonMap, count: int, metres: float | None, random: np.random.Generator) -> Plots:
    """Up to `count` cells of a grid of near-squares that fits the map's bounds, clipped to the map."""
    instances, (west, south, east, north) = MappedInstances.of(layer), layer.bounds
    scale = np.array([east_west_scale(layer.crs, south), 1])
    sides, unit = np.array([east - west, north - south]) * scale, _metres_per_unit(layer, scale[0])
    side = metres / unit if metres else _suited_side(instances.centres * scale, instances.lengths / unit, sides.prod())
    columns, rows = np.maximum(np.round(sides / max(side, math.sqrt(sides.prod() / _MAX_CELLS))), 1).astype(int)
    xs, ys = np.linspace(west, east, columns + 1), np.linspace(south, north, rows + 1)
    cells = shapely.box(xs[:-1], ys[:-1, None], xs[1:], ys[1:, None]).ravel()
    cells = cells[_on_map(layer, cells, side * 1e-3)]
    cell = plot_of(instances.centres, cells)
    tallies = np.array(
        [np.bincount(cell[(cell >= 0) & (instances.labels == label)], minlength=len(cells)) for label in layer.counted]
    )
    shares = cell_shares(tallies)
    chosen = drawing_order(shares, random)[:count]
    return Plots(_clipped(cells[chosen], layer), shares[chosen], tallies.sum(axis=0)[chosen])


def cell_shares(tallies: Array) -> Array:
    """Each cell's chance, from its instances of each class. Half goes by area, since things can be missed anywhere."""
    even, tallies = np.full(tallies.shape[1], 1 / tallies.shape[1]), tallies[tallies.any(axis=1)]
    return (even + (tallies / tallies.sum(axis=1, keepdims=True)).mean(axis=0)) / 2 if len(tallies) else even


def drawing_order(shares: Array, random: np.random.Generator) -> Indexes:
    """The cells as if drawn one by one without replacement, so that any first few are a random sample too."""
    return np.argsort(random.exponential(size=len(shares)) / shares)


def plot_of(points: Points, plots: Geometries) -> Indexes:
    """The plot that holds each point, or -1. A point on a border belongs to the plot to its north-east."""
    found = np.full(len(points), -1)
    if len(points) and len(plots):
        nudge = 1e-6 * math.sqrt(np.nanmax(shapely.area(plots)))
        point, plot = shapely.STRtree(plots).query(shapely.points(points + nudge), "intersects")
        found[point] = plot
    return found


def _suited_side(centres: Points, lengths: Array, area: float) -> float:
    """A side for which a plot holds a handful of instances, and the map has enough plots."""
    largest = math.sqrt(area / _MIN_CELLS)
    if len(centres) <= _NEIGHBOURS:
        return largest
    distances = scipy.spatial.KDTree(centres).query(centres[:: len(centres) // 2000 + 1], [_NEIGHBOURS + 1])[0]
    return float(min(max(math.sqrt(math.pi) * np.median(distances), 2 * np.median(lengths)), largest))


def _metres_per_unit(layer: PolygonMap, narrowing: float) -> float:
    ids, polygons, _ = next(layer.polygons.batches())
    true = layer.feature_areas[np.searchsorted(layer.ids, ids)].sum()
    return math.sqrt(true / (narrowing * np.nansum(shapely.area(polygons))))


def _on_map(layer: PolygonMap, cells: Geometries, margin: float) -> Indexes:
    """The cells that hold a part of the map, and do not only touch it."""
    tree = shapely.STRtree(shapely.box(*(shapely.bounds(cells) + margin * np.array([1, 1, -1, -1])).T))
    met = [np.unique(tree.query(polygons, "intersects")[1]) for _, polygons, _ in layer.polygons.batches()]
    return np.unique(np.concatenate(met))


def _clipped(cells: Geometries, layer: PolygonMap) -> Geometries:
    """The mapped part of each cell."""
    parts: list[list[shapely.Geometry]] = [[] for _ in cells]
    for _, polygons, _ in layer.polygons.batches():
        for cell, polygon in shapely.STRtree(polygons).query(cells, "intersects").T:
            parts[cell].append(shapely.intersection(cells[cell], polygons[polygon]))
    # Rounding leaves hairlines between the parts, which are closed here.
    hair = 1e-5 * math.sqrt(cells[0].area)
    mapped = [shapely.union_all(shapely.buffer(inside, hair, join_style="mitre")) for inside in parts]
    return np.asarray(shapely.intersection(cells, mapped))
