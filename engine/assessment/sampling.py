"""Drawing a validation sample over a map."""

import math

import numpy as np
import shapely
from rasterio.crs import CRS

from ...common.errors import SampleError
from ..class_maps.class_map import ClassMap
from ..core.arrays import Array, Mask, Points
from ..core.grid import middles, reproject, reproject_points
from ..io.layers import Layer

_RARE_CLASS_POINTS = 50
_ROUNDS = 6


def suggested_size(expected_accuracy: float, standard_error: float) -> int:
    """Olofsson et al. 2014, eq. 13, with one expected accuracy for all strata."""
    return max(math.ceil(round(expected_accuracy * (1 - expected_accuracy) / standard_error**2, 6)), 2)


def allocate(areas: Array, count: int) -> Array:
    """Points per stratum: a minimum of 2 to 50 for each, and the rest by area."""
    present = areas > 0
    floor = present * max(min(_RARE_CLASS_POINTS, count // (2 * present.sum())), 2)
    rest = np.round(np.cumsum(areas) / areas.sum() * max(count - floor.sum(), 0))
    return np.asarray(floor + np.diff(rest, prepend=0), int)


def near(points: Points, crs: CRS | None, samples: Layer, distance: float) -> Mask:
    """Which (x, y) lie within `distance` of a sample. It is in metres, or in map units if there is no usable CRS."""
    geometries, shapes = reproject(samples.geometries, samples.crs, crs), shapely.points(points)
    if crs is not None and np.isfinite(centre := reproject_points(middles(shapes[:1]), crs, CRS.from_epsg(4326))).all():
        local = CRS.from_dict(proj="aeqd", lon_0=centre[0, 0], lat_0=centre[0, 1], datum="WGS84")
        geometries, shapes = reproject(geometries, crs, local), reproject(shapes, crs, local)
    return np.isin(np.arange(len(points)), shapely.STRtree(geometries).query(shapes, "dwithin", distance)[0])


def draw(
    class_map: ClassMap, counts: Array, random: np.random.Generator, avoid: Layer | None, distance: float
) -> list[Points]:
    """For each class, up to its count of (x, y) that keep away from `avoid`."""
    kept = [np.empty((0, 2)) for _ in counts]
    for attempt in range(_ROUNDS):
        missing = counts - [len(points) for points in kept]
        if not missing.any():
            break
        for label, points in enumerate(class_map.draw(missing * 4**attempt, random)):
            if avoid is not None and len(points):
                points = points[~near(points, class_map.crs, avoid, distance)]
            kept[label] = np.vstack([kept[label], points])[: counts[label]]
    if not any(len(points) for points in kept):
        raise SampleError(
            f"All of {class_map.name} lies within {distance:g} m of a training sample. Lower the distance."
        )
    return kept
