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
from clickcover.engine.core.grid import Box, Grid
from clickcover.engine.pipeline.finishing.finish import FinishSettings, MapSource, finish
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
    assert ((second & mapped) - result.of(2)).area < 0.6 and ((first & mapped) - second - result.of(1)).area < 0.6


@pytest.mark.parametrize("side", [16, 1024])
def test_a_cut_splits_only_the_patches_of_its_class_that_it_crosses_whole(side):
    classes = np.ones((48, 64), np.int32)
    classes[10:30, 10:30] = classes[10:30, 40:60] = 2
    across, partly = shapely.LineString([(-2, 12.3), (35, 12.3)]), shapely.LineString([(50, 5), (50, 25)])
    result = Finished(classes, min_size=100, overlays=Overlays(cuts=shapes((across, 2), (partly, 2))), block_side=side)
    result.assert_covers(classes.size)
    assert sorted(result.classes) == [1, 2, 2, 2]
    assert sorted(shapely.area(result.polygons[result.classes == 2])) == pytest.approx([46, 354, 400], abs=12)


def test_a_correction_that_no_longer_quite_fits_its_patch_leaves_no_sliver():
    classes = np.ones((60, 60), np.int32)
    classes[10:50, 10:50] = 2
    (before,) = shapely.get_parts(Finished(classes).of(2))
    result = Finished(classes, overlays=Overlays(corrections=shapes((before.buffer(-0.7), 3))))
    assert sorted(result.classes) == [1, 3] and result.patches.corrected.tolist() == (result.classes == 3).tolist()
