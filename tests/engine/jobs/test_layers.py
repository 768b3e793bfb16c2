"""Height and further layers, from files to maps, on the generated hillside town."""

from types import SimpleNamespace

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from rasterio import warp
from support import UTM, burnt, halves, painted, read_vector, two_clicks, write_raster, write_vector

from clickcover.common.errors import ClickCoverError
from clickcover.tools.demo import demo_scene, hillside_town
from clickcover.tools.demo.demo_scene import TRANSFORM
from clickcover.tools.demo.hillside_town import BUILDING, CLASSES, YARD


def _town(folder, seed, altitude):
    town = hillside_town.write_town(folder, 352, seed, altitude)
    points, codes = demo_scene.clicks(town.truth, 15)
    clicks = write_vector(folder / "clicks.gpkg", shapely.points(points), **{"class": [CLASSES[c - 1] for c in codes]})
    files = {name: folder / f"{name}.tif" for name in ("image", "surface", "terrain", "heights")}
    return SimpleNamespace(**files, clicks=clicks, arrays=town, truth=town.truth)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return _town(tmp_path_factory.mktemp("town"), 0, 420)


@pytest.fixture(scope="module")
def trained(run, town, tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    files = {"output": folder / "map.gpkg", "model": folder / "town.ccmodel"}
    run("map", image=town.image, samples=town.clicks, height=town.surface, finish=True, tile_size=160, **files)
    return SimpleNamespace(heard=run.heard, **files)


def _right(output, town):
    return painted(output, town.image, CLASSES) == town.truth


def _paved(town):
    return np.isin(town.truth, (YARD, BUILDING))


def test_height_tells_roofs_from_yards(run, town, trained, tmp_path):
    run("map", image=town.image, samples=town.clicks, output=tmp_path / "plain.gpkg")
    assert _right(tmp_path / "plain.gpkg", town)[_paved(town)].mean() < 0.8
    assert _right(trained.output, town)[_paved(town)].mean() > 0.93
    assert "surface.tif is a surface model, in metres" in trained.heard


def test_a_finished_map_has_its_patches_heights(run, town, trained, tmp_path):
    run("finish", map=town.image.with_name("truth.tif"), height=town.heights, output=tmp_path / "truth.gpkg")
    assert "heights.tif holds heights above ground" in run.heard
    surveyed = town.arrays.surface - town.arrays.terrain
    for output, heights, tolerance in (
        (tmp_path / "truth.gpkg", town.arrays.heights, 0.15),
        (trained.output, surveyed, 0.4),
    ):
        layer = read_vector(output)
        patches = burnt(layer, town.image, np.arange(1, len(layer.shapes) + 1))
        large = np.flatnonzero(shapely.area(layer.shapes) > 60)
        true = [np.percentile(heights[patches == row + 1], (50, 100)) for row in large]
        errors = np.abs(np.column_stack([layer.fields["height_med"], layer.fields["height_max"]])[large] - true)
        assert len(large) > 30
        assert (np.median(errors, axis=0) < tolerance).all()
        assert errors[:, 0].max() < 3 * tolerance


def test_a_model_carries_to_another_site_in_feet_and_degrees_with_a_hole(run, trained, tmp_path):
    other = _town(tmp_path, 5, 1900)
    west, south, east, north = warp.transform_bounds(UTM, "EPSG:4326", *TRANSFORM @ (0, 352), *TRANSFORM @ (352, 0))
    transform = Affine((east - west) / 800, 0, west, 0, (south - north) / 800, north)
    surface, feet = other.arrays.surface / 0.3048, np.zeros((800, 800), np.float32)
    surface[:110, :150] = -9999
    grids = {"src_transform": TRANSFORM, "src_crs": UTM, "dst_transform": transform, "dst_crs": "EPSG:4326"}
    warp.reproject(surface, feet, src_nodata=-9999, dst_nodata=-9999, resampling=warp.Resampling.bilinear, **grids)
    with rasterio.open(write_raster(tmp_path / "feet.tif", feet, transform, "EPSG:4326", nodata=-9999), "r+") as file:
        file.units = ("ft",)
    run("classify", image=other.image, model=trained.model, height=tmp_path / "feet.tif", output=tmp_path / "map.gpkg")
    assert "in feet" in run.heard
    found, hole = painted(tmp_path / "map.gpkg", other.image, CLASSES), surface == -9999
    assert (found == other.truth)[_paved(other) & ~hole].mean() > 0.9
    # Without heights, roofs and yards are still told from the rest, and are not all taken to be level ground.
    assert found.all()
    assert (np.isin(found, (YARD, BUILDING)) == _paved(other))[hole].mean() > 0.9
    assert (found[hole & _paved(other)] == BUILDING).mean() > 0.15


@pytest.mark.parametrize("method", ["fast", "obia-svm", "obia-rf", "tuned"])
def test_further_layers_decide_what_the_image_cannot(run, tmp_path, method):
    """The classes differ only in the earlier photograph. The index beside it is noise, and lacks a corner."""
    random = np.random.default_rng(0)
    image = write_raster(tmp_path / "now.tif", random.integers(60, 200, (3, 96, 128), np.uint8))
    earlier = write_raster(tmp_path / "then.tif", halves(), Affine(2, 0, 500_000, 0, -2, 5_300_000))
    noise = random.random((96, 128), np.float32)
    noise[:40, :40] = np.nan
    index, model = write_raster(tmp_path / "index.tif", noise), tmp_path / "m.ccmodel"
    truth = 1 + (np.indices((96, 128))[1] >= 64)
    places = random.integers(0, (128, 96), (40, 2))
    points = shapely.points(places * (1, -1) + (500_000.5, 5_299_999.5))
    clicks = write_vector(tmp_path / "clicks.gpkg", points, **{"class": ["ab"[int(x >= 64)] for x, _ in places]})
    options = {"method": method, "steps": 2, "object_size": 6, "seed": 3, "model": model}
    run("map", image=image, samples=clicks, layers=[str(earlier), str(index)], output=tmp_path / "a.gpkg", **options)
    run("classify", image=image, model=model, layers=[str(index), str(earlier)], output=tmp_path / "b.gpkg")
    first, second = (painted(tmp_path / name, image, ["a", "b"]) for name in ("a.gpkg", "b.gpkg"))
    assert np.mean(first == truth) > 0.9
    assert np.array_equal(first, second)
    with pytest.raises(ClickCoverError, match=r"then.tif with 3 bands .* index.tif with 1 band .* is given then.tif"):
        run("classify", image=image, model=model, layers=[str(earlier)], output=tmp_path / "c.gpkg")


def test_another_date_cuts_no_object_and_noise_changes_nothing(run, town, tmp_path):
    other = write_raster(tmp_path / "other.tif", hillside_town.generate(352, 9).pixels, TRANSFORM)
    common = {"image": town.image, "samples": town.clicks}
    run("map", **common, output=tmp_path / "one.gpkg")
    run("map", **common, layers=[str(other)], output=tmp_path / "two.gpkg")
    assert shapely.equals_exact(*(read_vector(tmp_path / name).shapes for name in ("one.gpkg", "two.gpkg"))).all()
    noise = np.random.default_rng(0).integers(0, 256, (3, 352, 352), np.uint8)
    run("map", **common, layers=[str(write_raster(other, noise, TRANSFORM))], output=tmp_path / "noise.gpkg")
    assert np.array_equal(*(read_vector(tmp_path / name).fields["confidence"] for name in ("one.gpkg", "noise.gpkg")))


def test_what_is_not_used_is_named(run, mapped, scene, town, tmp_path):
    given = {"height": town.surface, "layers": [str(town.terrain)]}
    run("classify", image=scene.image, model=mapped.model, output=tmp_path / "map.gpkg", **given)
    assert "does not classify by height, so surface.tif" in run.heard.warnings[0]
    assert "terrain.tif is left out" in run.heard.warnings[1]
    assert list(read_vector(tmp_path / "map.gpkg").fields["class"]) == list(read_vector(mapped.output).fields["class"])
    image, clicks = write_raster(tmp_path / "halves.tif", halves()), two_clicks(tmp_path / "clicks.gpkg")
    run("train", image=image, samples=clicks, method="bobic", steps=1, output=tmp_path / "m.ccmodel", **given)
    assert "The method 'bobic' does not classify by height" in run.heard


def test_refusals_name_the_layer(run, town, trained, tmp_path):
    far = write_raster(tmp_path / "far.tif", town.arrays.surface, TRANSFORM @ Affine.translation(5000, 0))
    empty = write_raster(tmp_path / "empty.tif", np.full((400, 400), np.nan, np.float32), TRANSFORM)
    for options, words in (
        ({}, r"town.ccmodel was trained with height.*--height"),
        ({"height": far}, "far.tif does not overlap image.tif"),
        ({"height": town.surface, "layers": [str(far)]}, "far.tif does not overlap image.tif"),
        ({"height": empty}, "empty.tif has only nodata over image.tif"),
        ({"height": town.image}, "image.tif has 3 bands"),
        ({"terrain": town.terrain}, "without a height"),
        ({"height": town.terrain, "terrain": town.surface}, "surface.tif lies above terrain.tif"),
        ({"height": town.surface, "raster": town.surface}, "surface.tif"),
    ):
        with pytest.raises(ClickCoverError, match=words):
            run("classify", image=town.image, model=trained.model, output=tmp_path / "map.gpkg", **options)
    assert not (tmp_path / "map.gpkg").exists()
