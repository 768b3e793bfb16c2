"""Instances: the single things of a counted class, such as one house or one tree."""

from dataclasses import dataclass, field

import numpy as np
import shapely

from ..core.arrays import Array, Geometries, Indexes, Mask, Rows, Sizes
from .faces import Shapes

_MOSTLY = 0.5
_SAME_EXAMPLE = 0.8  # an example is taken for a double only if another covers this share of it


@dataclass(frozen=True)
class Instances(Rows):
    """Outlines in pixel coordinates, with classes counted from 1. They may overlap a little."""

    geometries: Geometries = field(default_factory=lambda: np.empty(0, object))
    classes: Array = field(default_factory=lambda: np.empty(0, int))
    confidence: Array = field(default_factory=lambda: np.empty(0))
    is_example: Mask = field(default_factory=lambda: np.empty(0, bool))


@dataclass(frozen=True)
class Verdicts(Rows):
    """Outlines that the user kept as instances, or removed, oldest first."""

    geometries: Geometries = field(default_factory=lambda: np.empty(0, object))
    classes: Array = field(default_factory=lambda: np.empty(0, int))
    kept: Mask = field(default_factory=lambda: np.empty(0, bool))


@dataclass(frozen=True)
class InstanceStack(Instances):
    """The instances of a map, from the bottom up. Row i is instance number i + 1.

    Those that are `as_lines` are laid on the map as they are. The others become pixels, and are traced and smoothed.
    """

    is_kept: Mask = field(default_factory=lambda: np.empty(0, bool))
    as_lines: Mask = field(default_factory=lambda: np.empty(0, bool))

    @classmethod
    def of(cls, found: Instances, verdicts: Verdicts) -> "InstanceStack":
        """The found instances in order of confidence, then the examples, then the outlines that the user kept."""
        sizes = np.nan_to_num(shapely.area(found.geometries))
        # Of two examples the smaller lies on top, so that both can be seen.
        order = np.lexsort((np.where(found.is_example, -sizes, found.confidence), found.is_example))
        found = found[order[sizes[order] > 0]]
        invalid = ~shapely.is_valid(found.geometries)
        found.geometries[invalid] = shapely.make_valid(
            found.geometries[invalid], method="structure", keep_collapsed=False
        )
        found = found[np.flatnonzero(~_doubles(found))]
        found = found[np.setdiff1d(np.arange(len(found)), _overruled(found.geometries, found.classes, verdicts)[0])]
        earlier, later = _overruled(verdicts.geometries, verdicts.classes, verdicts)
        kept = verdicts[np.setdiff1d(np.flatnonzero(verdicts.kept), earlier[earlier < later])]
        drawn = Instances(kept.geometries, kept.classes, np.ones(len(kept)), np.zeros(len(kept), bool))
        whole, is_kept = Instances.joined([found, drawn]), np.arange(len(found) + len(kept)) >= len(found)
        return cls(whole.geometries, whole.classes, whole.confidence, whole.is_example, is_kept, is_kept)

    def labelled(self, chosen: Mask, class_count: int) -> Shapes:
        """The chosen outlines. In place of a class each has its label: its number, counted on from the classes."""
        return Shapes(self.geometries[chosen], np.flatnonzero(chosen) + class_count + 1)


def typical_sizes(instances: Instances, class_count: int) -> Sizes:
    """The median size of the instances of void and of each class; 0 where there are none."""
    sizes, typical = shapely.area(instances.geometries), np.zeros(class_count + 1)
    for label in np.unique(instances.classes):
        typical[label] = np.median(sizes[instances.classes == label])
    return typical


def centres(polygons: Geometries) -> Geometries:
    """The point that stands for each instance: its centroid, or a point inside it if the centroid is outside."""
    points = shapely.centroid(polygons)
    outside = ~shapely.intersects(polygons, points)
    points[outside] = shapely.point_on_surface(polygons[outside])
    return np.asarray(points)


def lengths_and_widths(polygons: Geometries) -> tuple[Array, Array]:
    """The sides of the smallest turned rectangle around each polygon."""
    rings = shapely.get_exterior_ring(shapely.oriented_envelope(polygons))
    first, second, third = (shapely.get_point(rings, corner) for corner in range(3))
    sides = shapely.distance(first, second), shapely.distance(second, third)
    return np.maximum(*sides), np.minimum(*sides)


def _large_overlaps(one: Geometries, other: Geometries, *, same: bool = False) -> tuple[Indexes, Indexes, Sizes]:
    """The pairs of rows that may share most of the smaller outline, and the area that they do share."""
    rows, others = shapely.STRtree(other).query(one)
    bounds, other_bounds = shapely.bounds(one)[rows], shapely.bounds(other)[others]
    sides = np.minimum(bounds[:, 2:], other_bounds[:, 2:]) - np.maximum(bounds[:, :2], other_bounds[:, :2])
    likely = sides.prod(axis=1) > _MOSTLY * np.minimum(shapely.area(one)[rows], shapely.area(other)[others])
    if same:
        likely &= rows < others
    rows, others = rows[likely], others[likely]
    return rows, others, shapely.area(shapely.intersection(one[rows], other[others]))


def _doubles(stacked: Instances) -> Mask:
    """The instances that lie mostly under a later one."""
    lower, _, shared = _large_overlaps(stacked.geometries, stacked.geometries, same=True)
    limits = np.where(stacked.is_example, _SAME_EXAMPLE, _MOSTLY) * shapely.area(stacked.geometries)
    return np.bincount(lower[shared > limits[lower]], minlength=len(stacked)) > 0


def _overruled(outlines: Geometries, classes: Array, verdicts: Verdicts) -> tuple[Indexes, Indexes]:
    """The pairs of an outline and a verdict that removes or replaces it."""
    rows, by, shared = _large_overlaps(outlines, verdicts.geometries)
    covered = shared > _MOSTLY * shapely.area(outlines[rows])
    covering = shared > _MOSTLY * shapely.area(verdicts.geometries[by])
    goes = np.where(verdicts.kept[by], covered | covering, covered & (classes[rows] == verdicts.classes[by]))
    return rows[goes], by[goes]
