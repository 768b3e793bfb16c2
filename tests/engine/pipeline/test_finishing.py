"""Whatever the map, the blocks and the overlays, the result is a valid coverage."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import shapely
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from shapely import affinity

from clickcover.engine.cartography.faces import Overlays, Shapes
from clickcover.engine.cartography.regions import Evidence, Regions
from clickcover.engine.cartography.sieve import SPECK
from clickcover.engine.core.grid import Box, Grid
from clickcover.engine.pipeline.finishing.finish import FinishSettings, finish
from clickcover.engine.pipeline.finishing.map_source import MapSource
from clickcover.engine.pipeline.tiling.cache import TileCache

SEEDS, SIDES = st.integers(0, 10**6), st.sampled_from([28, 1024])
FEWER = settings(max_examples=12)


@dataclass(frozen=True)
class ArrayMap(MapSource):
    classes: np.ndarray

    def evidence(self, window):
        segments, common, none = np.zeros(window.shape, np.int32), window.clipped(self.area), np.zeros(4, bool)
        if not common.empty:
            segments[common.within(window)] = self.classes[common.within(self.area)]
        return Evidence(segments, np.eye(4, dtype=np.float32)[:, 1:], none, none)


class Finished:
    def __init__(self, classes, clicks=(), blur=0, **options):
        area, places = Box(0, 0, *classes.shape), np.array(clicks, int).reshape(-1, 3)
        source = ArrayMap(Grid(Affine.identity(), None, area), area, places, blur, classes)
        with tempfile.TemporaryDirectory() as folder:
            result = finish(source, FinishSettings(3, **options), TileCache(Path(folder)), "map")
            polygons, patches = zip(*result.batches(), strict=True)
            self.polygons, self.patches = np.concatenate(polygons), Regions.joined(patches)
            self.classes, self.raster = self.patches.classes, result.classes(area)
            self.lost_cuts = result.lost_cuts

    def at(self, *places):
        """The row of the polygon at each (x, y)."""
        return [int(shapely.intersects_xy(self.polygons, *place).argmax()) for place in places]

    def sizes(self, label):
        return sorted(shapely.area(self.polygons[self.classes == label]))

    def of(self, label):
        return shapely.union_all(self.polygons[self.classes == label])

    def assert_covers(self, area, within=1e-6):
        assert (shapely.get_type_id(self.polygons) == shapely.GeometryType.POLYGON).all()
        assert shapely.is_valid(self.polygons).all() and shapely.coverage_is_valid(self.polygons)
        assert shapely.area(self.polygons).sum() == pytest.approx(area, abs=within)
        assert shapely.union_all(self.polygons).area == pytest.approx(area, abs=within)
        rows, columns = np.nonzero(self.raster)
        for label in np.unique(self.raster[rows, columns]):
            matches = self.raster[rows, columns] == label
            assert shapely.dwithin(
                self.of(label), shapely.points(columns[matches] + 0.5, rows[matches] + 0.5), 1e-3
            ).all()


def random_map(seed, void=True):
    """From noise of single pixels to smooth patches."""
    random = np.random.default_rng(seed)
    fields = ndimage.gaussian_filter(random.random((4, 45, 56)), (0, *[random.choice([0, 0.7, 2, 4])] * 2))
    return (fields.argmax(axis=0) if void else fields[1:].argmax(axis=0) + 1).astype(np.int32)


def shapes(*pairs):
    return Shapes(np.array([shape for shape, _ in pairs], object), np.array([label for _, label in pairs]))


@FEWER
@given(SEEDS, SIDES, st.sampled_from([None, 0, 40]), st.booleans(), st.booleans())
def test_one_polygon_per_patch_covers_the_valid_pixels_and_clicks_keep_their_class(seed, side, unit, void, square):
    classes, random = random_map(seed, void), np.random.default_rng(seed)
    places = random.choice(np.argwhere(classes), 6, replace=False)
    clicks = np.column_stack([places, random.integers(1, 4, 6)])
    result = Finished(classes, clicks, seed % 3, min_size=unit, square=(1,) * square, block_side=side)
    result.assert_covers(np.count_nonzero(classes))
    assert np.array_equal(result.raster > 0, classes > 0)
    assert result.raster[tuple(places.T)].tolist() == clicks[:, 2].tolist()
    assert len(result.polygons) == sum(shapely.get_num_geometries(result.of(label)) for label in set(result.classes))
    if unit and not void:
        small = result.polygons[shapely.area(result.polygons) < unit - 1e-6]
        assert shapely.intersects(small, shapely.multipoints(places[:, ::-1] + 0.5)).all()


@FEWER
@given(SEEDS, SIDES)
def test_without_smoothing_the_polygons_are_the_pixels(seed, side):
    classes = random_map(seed)
    result = Finished(classes, min_size=0, smooth=False, block_side=side)
    result.assert_covers(np.count_nonzero(classes))
    assert np.array_equal(result.raster, classes)
    assert len(result.polygons) == sum(ndimage.label(classes == label)[1] for label in (1, 2, 3))


@pytest.mark.parametrize("side", [16, 28, 44])
def test_blocks_leave_no_trace_and_outlines_no_steps(side):
    house, pond = affinity.rotate(shapely.box(15, 22, 60, 42), 25), shapely.Point(90, 60).buffer(24, 64)
    centres = np.meshgrid(np.arange(128) + 0.5, np.arange(96) + 0.5)
    classes = 1 + shapely.contains_xy(house, *centres) + 2 * shapely.contains_xy(pond, *centres)
    classes[79:82, 10:50] = 3  # under the minimum mapping unit, in several blocks
    classes[88:92, 10:70] = 3  # over it, though not in any one block
    whole, blocks = (Finished(classes, blur=1, min_size=200, square=(2,), block_side=block) for block in (1024, side))
    assert sorted(blocks.classes) == sorted(whole.classes) == [1, 2, 3, 3]
    assert blocks.of(2).hausdorff_distance(whole.of(2)) < 0.01 and blocks.of(2).hausdorff_distance(house) < 1.5
    assert shapely.get_num_coordinates(blocks.of(2).normalize().simplify(0.01)) <= 6
    assert blocks.of(3).hausdorff_distance(whole.of(3)) < 1
    drawn = max(blocks.of(3).geoms, key=shapely.area)
    assert drawn.length == pytest.approx(pond.length, rel=0.02) and drawn.hausdorff_distance(pond) < 1


@FEWER
@given(SEEDS, SIDES, st.booleans())
def test_corrections_and_the_study_area_are_followed_exactly(seed, side, on_pixel_centres):
    corners = np.random.default_rng(seed).uniform(-5, 60, (3, 6, 2))
    first, second, study_area = shapely.convex_hull(
        shapely.multipoints(corners // 4 * 4 + 0.5 if on_pixel_centres else corners)
    )
    overlays = Overlays(corrections=shapes((first, 1), (second, 2)), study_area=shapes((study_area, 1)))
    result, mapped = (
        Finished(random_map(seed, void=False), overlays=overlays, block_side=side),
        study_area & shapely.box(0, 0, 56, 45),
    )
    result.assert_covers(mapped.area, within=0.1)
    assert ((second & mapped) - result.of(2)).area < 0.6
    # The second polygon may leave slivers of the first, and those are removed.
    remains = shapely.get_parts((first & mapped) - second)
    slivers = shapely.area(remains) < min(SPECK, first.area / 4)
    assert (shapely.union_all(remains[~slivers]) - result.of(1)).area < 0.6


def test_a_correction_that_no_longer_quite_fits_its_patch_leaves_no_sliver():
    classes = np.ones((60, 60), np.int32)
    classes[10:50, 10:50] = 2
    (before,) = shapely.get_parts(Finished(classes).of(2))
    result = Finished(classes, overlays=Overlays(corrections=shapes((before.buffer(-0.7), 3))))
    assert sorted(result.classes) == [1, 3] and result.patches.corrected.tolist() == (result.classes == 3).tolist()


def ground(*boxes, holes=()):
    """Class 1, with class 2 in each (left, top, right, bottom) of `boxes` but not in the `holes`."""
    classes = np.ones((96, 128), np.int32)
    for label, group in ((2, boxes), (1, holes)):
        for left, top, right, bottom in group:
            classes[top:bottom, left:right] = label
    return classes


def cut(classes, *lines, paint=(), **options):
    """The map with stored cuts of class 2. Each is a list of points, or a list of such lists."""
    cuts = [(shapely.MultiLineString(line if isinstance(line[0], list) else [line]), 2) for line in lines]
    overlays = Overlays(corrections=shapes(*paint) if paint else Shapes(), cuts=shapes(*cuts))
    result = Finished(classes, overlays=overlays, **options)
    result.assert_covers(classes.size)
    return result


# These were stored for a patch from y = 40 to 56, so they overshoot it by six pixels.
def down(x):
    return [(x, 34), (x, 62)]


def merged(x):
    return [[(x, 34), (x, 40.01)], [(x, 55.99), (x, 62)]]


ACROSS, STEM = [(24, 48), (76, 48)], [(50, 42), (50, 62)]
GROWN = (20, 28, 80, 70)
CUT_CASES = {
    "grown": (ground(GROWN), [down(50.3)], [1273, 1247]),
    "a neighbour on the line": (ground(GROWN, (40, 74, 60, 90)), [down(50)], [1260, 1260, 320]),
    "a neighbour under the overshoot": (ground((20, 40, 80, 56), (40, 58, 60, 90)), [down(50)], [480, 480, 640]),
    "a terrace": (ground(GROWN), [down(35), down(50), down(65)], [630] * 4),
    "a merged pair in a terrace": (ground(GROWN), [down(35), merged(50), down(65)], [630, 1260, 630]),
    "a merged pair with a filled yard": (
        ground(GROWN),
        [[[(50, 28), (50, 34)], [(50, 43), (50, 53)], [(50, 62), (50, 68)]]],
        [2520],
    ),
    "one overshoot of a merged cut": (ground(GROWN), [[(50, 34), (50, 40.01)]], [2520]),
    "a T": (ground(GROWN), [ACROSS, STEM], [1200, 660, 660]),
    "a T with two pieces merged": (ground(GROWN), [[[(24, 48), (30, 48)], [(49.99, 48), (76, 48)]], STEM], [1860, 660]),
    "a bridge around the end": (ground((20, 40, 80, 76), holes=[(40, 56, 60, 72)]), [down(50)], None),
    "a bridge around a gap": (ground((20, 40, 80, 66), holes=[(48, 40, 52, 62)]), [down(50)], None),
    "a courtyard": (
        ground((20, 10, 80, 86), holes=[(40, 38, 60, 58)]),
        [[(50, 14), (50, 44)], [(50, 52), (50, 82)]],
        [2080] * 2,
    ),
    "a narrow path": (ground((20, 40, 80, 44)), [[(50, 35), (50, 47.45)]], [120, 120]),
    "drawn again": (ground(GROWN), [down(48), [(50, 22), (50, 76)]], [1260, 1260]),
    "a corner cut off on purpose": (ground((20, 40, 80, 56)), [[(15, 49), (29, 35)]], [8, 952]),
}


@pytest.mark.parametrize("side", [28, 1024])
@pytest.mark.parametrize("case", CUT_CASES)
def test_cuts_split_what_the_user_split_and_nothing_else(case, side):
    classes, lines, sizes = CUT_CASES[case]
    result = cut(classes, *lines, smooth=False, min_size=100, block_side=side)
    assert not result.lost_cuts and len(result.sizes(1)) == ndimage.label(classes == 1)[1]
    if sizes:
        assert result.sizes(2) == pytest.approx(sorted(sizes), abs=1)
    else:
        assert len(set(result.at((25, 48), (75, 48)))) == len(result.sizes(2)) == 2


def test_a_cut_goes_around_a_merged_pair_that_its_patch_has_grown_into():
    result = cut(ground((20, 40, 80, 92)), merged(50), [(50, 58), (50, 98)], smooth=False)
    assert len(set(result.at((47, 48), (53, 48)))) == 1 and len(set(result.at((47, 80), (53, 80)))) == 2


def test_a_cut_reaches_squared_walls():
    result = cut(ground(GROWN, holes=[(47, 28, 53, 36)]), down(50), square=(2,), blur=1)
    assert len(set(result.at((40, 48), (60, 48)))) == len(result.sizes(2)) == 2


def test_a_cut_is_lost_in_a_forest_on_other_ground_and_where_one_side_is_a_sliver():
    forest = cut(np.full((300, 300), 2, np.int32), [(150, 136), (150, 164)])
    assert forest.lost_cuts == {0} and len(forest.polygons) == 1
    result = cut(ground((20, 40, 80, 56)), down(50), down(110), down(79.7), smooth=False)
    assert result.lost_cuts == {1, 2} and result.sizes(2) == pytest.approx([480, 480])


def test_a_cut_with_nothing_left_to_do_is_not_lost_and_cuts_off_no_rim():
    assert not cut(ground((20, 40, 48, 56), (52, 40, 80, 56)), down(50), down(200)).lost_cuts
    result = cut(ground((20, 38, 82, 58)), down(50), paint=[(shapely.box(50, 40, 80, 56), 3)])
    assert not result.lost_cuts and len(result.sizes(2)) == 1


@FEWER
@given(SEEDS, st.integers(-2, 12), st.booleans())
def test_cuts_and_paint_outlast_a_patch_that_grows_or_shrinks(seed, growth, square):
    random = np.random.default_rng(seed)
    angle, middle = random.uniform(0, 180), (64, 48)

    def turned(shape):
        return affinity.rotate(affinity.translate(shape, *middle), angle, middle)

    walls = np.array([-14, 0, 14]) + random.uniform(-2, 2, 3)
    is_merged = random.random(3) < 0.3
    lines = [
        turned(shapely.MultiLineString([[(x, -16), (x, -10)], [(x, 10), (x, 16)]] if gone else [[(x, -16), (x, 16)]]))
        for x, gone in zip(walls, is_merged, strict=True)
    ]
    centres = np.meshgrid(np.arange(128) + 0.5, np.arange(96) + 0.5)
    roughness = 12 * ndimage.gaussian_filter(random.normal(size=(96, 128)), 3)
    house = turned(shapely.box(-28, -10, 28, 10))
    depth = shapely.distance(house.boundary, shapely.points(*centres)) * np.where(
        shapely.contains_xy(house, *centres), 1, -1
    )
    classes = 1 + (depth + growth + roughness > 0).astype(np.int32)
    blob = turned(shapely.Point(random.uniform(-28, 28), 17).buffer(6))
    paint = shapes((blob, 3), (affinity.translate(blob, *random.uniform(-0.6, 0.6, 2)), random.integers(1, 3)))
    overlays = Overlays(corrections=paint, cuts=shapes(*((line, 2) for line in lines)))
    houses = [turned(shapely.Point(x, 0)).coords[0] for x in (-21, -7, 7, 21)]
    counts = []
    for side in (44, 1024):
        result = Finished(classes, blur=1, square=(2,) * square, overlays=overlays, block_side=side)
        result.assert_covers(classes.size)
        rows = result.at(*houses)
        assert (result.classes[rows] == 2).all() and not result.lost_cuts
        assert len(set(rows)) == 4 - is_merged.sum() and np.array_equal(np.diff(rows) == 0, is_merged)
        assert shapely.area(result.polygons).min() >= 4 and 3 not in result.classes
        counts.append(len(result.sizes(2)))
    assert counts[0] == counts[1]


@FEWER
@given(SEEDS, SIDES, st.booleans())
def test_any_cuts_leave_a_valid_coverage_with_the_same_classes_and_no_new_sliver(seed, side, on_pixel_edges):
    classes, random = random_map(seed), np.random.default_rng(seed)
    points = random.uniform(0, 50, (6, 1, 2)) + random.normal(0, 9, (6, 3, 2)).cumsum(axis=1)
    cuts = Shapes(shapely.linestrings(points // 4 * 4 if on_pixel_edges else points), random.integers(1, 3, 6))
    before, after = (
        Finished(classes, min_size=10, smooth=not on_pixel_edges, overlays=Overlays(cuts=laid), block_side=side)
        for laid in (Shapes(), cuts)
    )
    after.assert_covers(np.count_nonzero(classes), within=0.1)
    assert np.count_nonzero(shapely.area(after.polygons) < 3.9) == np.count_nonzero(shapely.area(before.polygons) < 3.9)
    assert [sum(after.sizes(label)) for label in (1, 2)] == pytest.approx(
        [sum(before.sizes(label)) for label in (1, 2)], abs=0.3
    )
    assert after.sizes(3) == pytest.approx(before.sizes(3), abs=0.1)


@pytest.mark.parametrize("side", [28, 1024])
@pytest.mark.parametrize("unit", [None, 0, 200])
def test_slivers_of_paint_are_removed_and_small_things_that_were_painted_stay(side, unit):
    shed, loop = shapely.box(15, 15, 17, 17), shapely.box(100, 10, 101.5, 11.5)
    paint = shapes(
        (shed, 2),
        (shapely.box(30, 10, 50, 30), 2),
        (shapely.box(28, 8, 52, 32) - shapely.box(48.3, 28.3, 52, 32), 1),  # misses a corner of the last
        (shapely.MultiPolygon([shapely.box(80, 10, 99, 30), loop]), 2),
        (shapely.box(10, 70, 60, 70.1), 2),
        (shapely.box(118.5, 78.5, 128, 96), 2),  # most of it is outside the study area
    )
    overlays = Overlays(corrections=paint, study_area=shapes((shapely.box(0, 0, 120, 80), 1)))
    result = Finished(ground(), overlays=overlays, min_size=unit, block_side=side)
    result.assert_covers(120 * 80)
    assert result.sizes(2) == pytest.approx([4, 380])


@pytest.mark.parametrize("side", [28, 1024])
@pytest.mark.parametrize("height", [0.02, 0.3, 3])
def test_thin_paint_beside_a_patch_of_its_class_is_kept_exactly(side, height):
    added = shapely.Polygon([(20, 40), (80, 40), (45, 40 - height)])
    taken = shapely.Polygon([(20, 56), (80, 56), (45, 56 - height)])
    overlays = Overlays(corrections=shapes((added, 2), (taken, 1)), cuts=shapes((shapely.LineString(down(50)), 2)))
    result = Finished(ground((20, 40, 80, 56)), overlays=overlays, smooth=False, block_side=side)
    assert sorted(result.classes) == [1, 2, 2]
    assert (result.of(2) ^ ((shapely.box(20, 40, 80, 56) | added) - taken)).area < 0.06


def test_a_sliver_that_the_study_area_leaves_without_a_neighbour_is_removed():
    study_area = shapely.box(0, 0, 50, 50) | shapely.box(126.5, 94.5, 140, 100)
    result = Finished(ground(), overlays=Overlays(study_area=shapes((study_area, 1))))
    assert result.sizes(1) == pytest.approx([2500])
