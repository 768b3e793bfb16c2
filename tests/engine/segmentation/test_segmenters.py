"""The segmenters' ideas, each against an independent answer."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import label
from support import halves, read_vector, write_raster, write_vector

from clickcover.engine.segmentation import etps, islic, semivariogram
from clickcover.engine.segmentation.merging import Criterion, Regions
from clickcover.engine.segmentation.settings import SegmentationSettings


def _heterogeneity(mask, pixels, criterion):
    size, padded = mask.sum(), np.pad(mask, 1).astype(int)
    perimeter = np.abs(np.diff(padded, axis=0)).sum() + np.abs(np.diff(padded, axis=1)).sum()
    box = 2 * (np.ptp(np.argwhere(mask), axis=0) + 1).sum()
    colour = size * criterion.weights @ pixels[mask].std(axis=0)
    shape = criterion.compactness * perimeter * np.sqrt(size) + (1 - criterion.compactness) * size * perimeter / box
    return (1 - criterion.shape) * colour + criterion.shape * shape


@given(st.integers(0, 999), st.floats(0, 0.9), st.floats(0, 1))
def test_two_regions_merge_just_above_their_brute_force_cost(seed, shape, compactness):
    random = np.random.default_rng(seed)
    second = np.arange(12) >= random.integers(2, 10, (9, 1))
    pixels = (random.integers(0, 60, (9, 12, 3)) + 150 * second[..., None]).astype(np.uint8)
    criterion = Criterion(random.uniform(0.5, 2, 3), shape, compactness)
    cost = _heterogeneity(second | True, pixels, criterion) - sum(
        _heterogeneity(part, pixels, criterion) for part in (second, ~second)
    )
    regions = Regions.of(second.astype(np.int32) + 1, pixels)
    assert [regions.merged(np.sqrt(cost * factor), criterion)[1].max() for factor in (0.999, 1.001)] == [2, 1]


def test_the_merging_cost_by_hand():
    """Two pixels, 10 and 30. Colour: 2 * 10 - 0. Compactness: 6 * sqrt(2) - 2 * 4. Smoothness: 2 * 6 / 6 - 2."""
    regions = Regions.of(np.array([[1, 2]], np.int32), np.array([[[10], [30]]], np.uint8))
    cost, criterion = 0.2 * 20 + 0.8 * (0.5 * (6 * 2**0.5 - 8) + 0.5 * 0), Criterion(np.ones(1), 0.8, 0.5)
    assert [regions.merged(np.sqrt(cost * factor), criterion)[1].max() for factor in (0.999, 1.001)] == [2, 1]


def test_a_hard_boundary_holds_merging_back():
    labels, pixels = np.repeat([[1, 2]], 5, axis=1).repeat(10, axis=0).astype(np.int32), np.zeros((10, 10, 1), np.uint8)
    edges = np.zeros((10, 10), bool)
    edges[:8, 4] = True
    regions = Regions.of(labels, pixels, edges)
    assert [
        regions.merged(99, Criterion(np.ones(1), 0.1, 0.5), max_hard_ratio=limit)[1].max() for limit in (0.7, 0.9)
    ] == [2, 1]


def test_band_weights_choose_the_edges(run, tmp_path):
    image = write_raster(tmp_path / "i.tif", (np.indices((40, 40)) >= 20).astype(np.uint8) * 200)
    for weights, size in (("1,0", (40, 20)), ("0,1", (20, 40))):
        run(
            "segment", image=image, output=tmp_path / "s.gpkg", segmenter="mrs", scale=60, shape=0, band_weights=weights
        )
        assert [
            (b[2] - b[0], b[3] - b[1]) for b in (shape.bounds for shape in read_vector(tmp_path / "s.gpkg").shapes)
        ] == [size] * 2


@given(st.integers(0, 999), st.sampled_from([6, 10, 15]), st.sampled_from([0, 1, 4]))
def test_etps_superpixels_stay_connected_and_above_a_quarter(seed, size, grain):
    ground = ndimage.gaussian_filter(np.random.default_rng(seed).random((60, 90, 3)), (grain, grain, 0))
    pixels = (255 * (ground - ground.min()) / np.ptp(ground)).astype(np.uint8)
    labels = etps.segment(pixels, np.ones((60, 90), bool), SegmentationSettings("etps", size))
    assert labels.max() == label(labels, connectivity=1).max() == 60 * 90 // size**2
    sizes = np.bincount(labels.ravel())[1:]
    assert sizes.min() >= size**2 / 4 and sizes.std() > 0


def test_islic_s_texture_band_is_flat_within_regions():
    pixels = (np.indices((30, 30))[1][..., None] >= 13) * 150 + np.random.default_rng(0).integers(0, 10, (30, 30, 3))
    texture = islic.texture_band(pixels.astype(np.uint8))
    assert texture[:, :13].max() < 0.04 and texture[:, 13:].min() > 0.58 and len(np.unique(texture)) < 60


@pytest.mark.parametrize("period", [12, 30])
def test_the_scale_of_a_pattern_is_the_first_lag_past_half_its_period(run, tmp_path, period):
    """The semivariance peaks at half a period, so the next lag is the first whose increase is not positive."""
    waves = np.sin(2 * np.pi * np.indices((300, 300)) / period).sum(axis=0).astype(np.float32)
    result = run("scale", image=write_raster(tmp_path / "i.tif", waves), report=tmp_path / "r.html")
    assert (result["lag"], result["window"]) == (period // 2 + 1, period + 3)
    assert "data:image/png" in (tmp_path / "r.html").read_text("utf-8")


def test_a_semivariance_that_never_stops_rising_says_so():
    ramp = np.indices((200, 200)).sum(axis=0).astype(float)
    estimate = semivariogram.estimate([(ramp[..., None], ramp >= 0)])
    assert np.allclose(estimate.semivariance, np.arange(65) ** 2 / 2) and "never stops rising" in estimate.explain()


def test_a_line_splits_the_objects_that_it_crosses_and_no_other(run, tmp_path):
    image = write_raster(tmp_path / "image.tif", halves())
    line = shapely.LineString([(499_990, 5_299_995), (500_031, 5_299_970.2)])
    run("segment", image=image, object_size=20, output=tmp_path / "a.gpkg")
    run(
        "segment",
        image=image,
        object_size=20,
        output=tmp_path / "b.gpkg",
        splits=write_vector(tmp_path / "l.gpkg", [line]),
    )
    before, after = (read_vector(tmp_path / name).shapes for name in ("a.gpkg", "b.gpkg"))
    assert len(after) > len(before) and shapely.coverage_is_valid(after) and shapely.area(after).sum() == 48 * 64
    assert all(shapely.equals(after, shape).any() for shape in before[shapely.distance(before, line) > 1])
    assert not shapely.intersects(shapely.buffer(after, -1.5), shapely.clip_by_rect(line, 0, 0, 500_010, 6e6)).any()
