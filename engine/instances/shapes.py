"""The size and shape of an outline, measured through its ellipse of inertia."""

import numpy as np
import shapely

from ..core.arrays import Array, Geometries, PixelPlaces
from ..core.grid import Box

_SAMPLES = 32  # along each side of an outline's bounds


def moments(outline: shapely.Polygon) -> tuple[Array, Array]:
    """The (x, y) of an outline's middle, and the 2 x 2 covariance of its ground, in pixels."""
    left, top, right, bottom = outline.bounds
    steps = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    xs, ys = np.meshgrid(left + steps * (right - left), top + steps * (bottom - top))
    inside = shapely.contains_xy(outline, xs, ys)
    points = np.column_stack([xs[inside], ys[inside]] if inside.sum() > 2 else [xs.ravel(), ys.ravel()])
    return points.mean(axis=0), np.cov(points.T) + 2 * np.eye(2)


def places_in(outline: shapely.Polygon, step: int) -> PixelPlaces:
    """The (row, column) of the squares of `step` pixels whose middles lie in an outline. There is at least one."""
    box = Box.around(np.divide(outline.bounds, step))
    rows, columns = np.mgrid[box.top : box.bottom + 1, box.left : box.right + 1].reshape(2, -1)
    inside = shapely.contains_xy(outline, (columns + 0.5) * step, (rows + 0.5) * step)
    inside[len(inside) // 2] |= not inside.any()
    return np.column_stack([rows[inside], columns[inside]])


def elongation(covariances: Array) -> Array:
    """The logarithm of length over width, from (n, 2, 2) covariances."""
    small, large = np.linalg.eigvalsh(covariances).T
    return np.asarray(np.log(large / small) / 2)


def is_box(outlines: Geometries) -> Array:
    """Whether each outline is an upright rectangle."""
    return np.asarray(shapely.area(outlines) > 0.98 * shapely.area(shapely.envelope(outlines)))


def ellipse_in(bounds: Array | tuple[float, ...]) -> shapely.Polygon:
    """The ellipse within (left, top, right, bottom)."""
    low, high = np.reshape(bounds, (2, 2))
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    return shapely.Polygon((low + high) / 2 + (high - low) / 2 * np.column_stack([np.cos(angles), np.sin(angles)]))


def typical_size(outlines: Geometries) -> float:
    """The side of a square that is as large as the median outline."""
    return float(np.sqrt(np.median(shapely.area(outlines))))
