"""Finishing while mapping, and afterwards."""

from types import SimpleNamespace

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from affine import Affine
from scipy import ndimage
from support import NORTH_UP, accuracy, burnt, pixels_of, read_vector, write_raster, write_vector

from clickcover.common.errors import ClickCoverError
from clickcover.engine.core.grid import reproject


@pytest.fixture(scope="module")
def finished(run, scene, mapped, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    files = {"output": folder / "map.gpkg", "raster": folder / "map.tif"}
    run("classify", image=scene.image, model=mapped.model, square="Building", min_area=12, **files)
    return SimpleNamespace(layer=read_vector(files["output"]), **files)


def of_class(layer, *names):
    return layer.shapes[np.isin(layer.fields["class"], names)]


def assert_coverage(layer, area):
    assert shapely.is_valid(layer.shapes).all() and shapely.coverage_is_valid(layer.shapes)
    assert shapely.area(layer.shapes).sum() == pytest.approx(area, rel=1e-5)


def footprint(scene):
    with rasterio.open(scene.image) as image:
        return shapely.box(*image.bounds)


def test_a_finished_map_has_few_clean_polygons_with_the_usual_fields(finished, mapped, scene):
    layer, plain = finished.layer, read_vector(mapped.output)
    assert_coverage(layer, footprint(scene).area)
    assert list(layer.fields) == list(plain.fields) and len(layer.shapes) < len(plain.shapes) / 5
    assert layer.fields["segment"].tolist() == list(range(1, len(layer.shapes) + 1))
    assert layer.fields["area_m2"] == pytest.approx(shapely.area(layer.shapes), rel=2e-3)
    assert np.median(layer.fields["confidence"]) > 0.7 and layer.fields["confidence"].max() <= 1
    assert (layer.fields["class"] != layer.fields["runner_up"]).all()
    assert np.mean(burnt(layer, scene.image, layer.fields["code"]) == pixels_of(finished.raster)) > 0.9999
    assert accuracy(finished.output, scene) > accuracy(mapped.output, scene) - 0.003
    assert np.median(shapely.get_num_coordinates(shapely.simplify(of_class(layer, "building"), 0.01))) <= 7
    clicks = read_vector(scene.clicks)
    click, polygon = shapely.STRtree(layer.shapes).query(clicks.shapes, "within")
    assert np.array_equal(layer.fields["class"][polygon], clicks.fields["class"][click]) and len(click) == len(
        clicks.shapes
    )
    assert np.delete(layer.fields["area_m2"], polygon).min() >= 12 * 0.999


def test_tiles_leave_no_seam_and_a_mask_clips_exactly(run, scene, tmp_path):
    whole = footprint(scene)
    disc = whole.centroid.buffer(0.55 * whole.area**0.5)
    mask = write_vector(tmp_path / "mask.gpkg", [disc], read_vector(scene.clicks).crs)
    run(
        "map",
        image=scene.image,
        samples=scene.clicks,
        finish=True,
        mask=mask,
        tile_size=128,
        output=tmp_path / "m.gpkg",
    )
    layer = read_vector(tmp_path / "m.gpkg")
    assert_coverage(layer, (disc & whole).area)
    assert len(layer.shapes) == sum(
        shapely.get_num_geometries(shapely.union_all(of_class(layer, name))) for name in set(layer.fields["class"])
    )


def test_given_polygons_can_be_finished(run, scene, mapped, tmp_path):
    run(
        "classify",
        image=scene.image,
        model=mapped.model,
        segments=mapped.output,
        finish=True,
        output=tmp_path / "m.gpkg",
    )
    assert_coverage(read_vector(tmp_path / "m.gpkg"), footprint(scene).area)
    assert accuracy(tmp_path / "m.gpkg", scene) > accuracy(mapped.output, scene) - 0.02


def test_stored_corrections_change_only_what_they_cover(run, scene, mapped, finished, tmp_path):
    before = finished.layer
    *_, recoloured, split = sorted(of_class(before, "building"), key=shapely.area)
    west, south, *_ = footprint(scene).bounds
    painted = shapely.Point(west + 1, south + 20).buffer(6)
    x = split.centroid.x
    cut = shapely.LineString([(x, split.bounds[1] - 1), (x, split.bounds[3] + 1)])
    file, degrees = tmp_path / "samples.gpkg", rasterio.CRS.from_epsg(4326)
    moved = reproject(np.array([recoloured, painted]), rasterio.CRS.from_user_input(before.crs), degrees)
    write_vector(file, moved, "EPSG:4326", "corrections", **{"class": ["ruin", "ruin"]})
    write_vector(file, [cut], before.crs, "cuts", **{"class": ["building"]})
    columns = [np.array(["ruin"], object), np.array([42]), np.array(["#123456"], object)]
    pyogrio.raw.write(file, None, columns, ["class", "code", "colour"], layer="classes")
    options = {"image": scene.image, "model": mapped.model, "corrections": file, "output": tmp_path / "m.gpkg"}

    result = run("classify", square="building", min_area=12, **options)
    after = read_vector(tmp_path / "m.gpkg")
    assert_coverage(after, footprint(scene).area)
    assert result["_classes"][-1] == {"name": "ruin", "code": 42, "colour": "#123456"}
    ruins, expected = after.fields["class"] == "ruin", (recoloured | painted) & footprint(scene)
    assert (shapely.union_all(after.shapes[ruins]) ^ expected).area < 0.1
    assert (
        np.array_equal(after.fields["source"] == "corrected", ruins) and (after.fields["confidence"][ruins] == 1).all()
    )
    assert shapely.contains(split.buffer(0.01), of_class(after, "building")).sum() == 2
    for name in set(before.fields["class"]):
        assert (
            shapely.union_all(of_class(after, name)) ^ (shapely.union_all(of_class(before, name)) - expected)
        ).area < 0.2
    counted = {row["class"]: row["patches"] for row in run("summary", map=tmp_path / "m.gpkg")["classes"]}
    assert counted["building"] == len(of_class(after, "building"))

    run("classify", **options)
    stepped = read_vector(tmp_path / "m.gpkg")
    codes = burnt(stepped, scene.image, stepped.fields["code"])
    away = ~ndimage.binary_dilation(codes == 42, iterations=3)  # slivers beside a correction may be removed
    assert 42 in codes and np.array_equal(codes[away], pixels_of(mapped.raster)[away])


@pytest.mark.parametrize("kind", ["output", "raster"])
def test_an_existing_map_of_pixels_is_smoothed_and_squared(run, scene, mapped, tmp_path, kind):
    run("finish", map=getattr(mapped, kind), square="building", output=tmp_path / "f.gpkg", raster=tmp_path / "f.tif")
    layer = read_vector(tmp_path / "f.gpkg")
    assert_coverage(layer, footprint(scene).area)
    assert pixels_of(tmp_path / "f.tif").shape == pixels_of(mapped.raster).shape
    assert accuracy(tmp_path / "f.gpkg", scene) > accuracy(mapped.output, scene) - 0.01
    assert np.median(shapely.get_num_coordinates(of_class(layer, "building"))) <= 12


def test_a_finished_map_keeps_its_lines_when_it_is_clipped_and_grouped(run, scene, finished, tmp_path):
    before, whole = finished.layer, footprint(scene)
    disc, others = whole.centroid.buffer(0.45 * whole.area**0.5), sorted(set(before.fields["class"]) - {"building"})
    mask = write_vector(tmp_path / "mask.gpkg", [disc], before.crs)
    groups = f" open land = {', '.join(others)};"
    run("finish", map=finished.output, mask=mask, groups=groups, min_area=0, output=tmp_path / "f.gpkg")
    layer = read_vector(tmp_path / "f.gpkg")
    assert_coverage(layer, disc.area)
    assert set(layer.fields["class"]) == {"building", "open land"}
    buildings = shapely.union_all(of_class(before, "building")) & disc
    assert (shapely.union_all(of_class(layer, "building")) ^ buildings).area < 0.1


def test_a_cut_is_extended_and_the_user_is_told_of_those_that_are_lost(run, tmp_path):
    classes = np.ones((60, 60), np.uint8)
    classes[10:50, 10:30] = 2
    lines = [shapely.LineString([NORTH_UP @ (x, 18), NORTH_UP @ (x, 42)]) for x in (20, 50, 20)]
    file = write_vector(tmp_path / "samples.gpkg", lines, layer="cuts", **{"class": ["2", "2", "shed"]})
    run("finish", map=write_raster(tmp_path / "c.tif", classes), corrections=file, output=tmp_path / "f.gpkg")
    assert len(of_class(read_vector(tmp_path / "f.gpkg"), "2")) == 2
    assert any("2 splits that you made (2, shed) could not be kept" in text for text in run.heard.warnings)


def test_the_unit_is_square_metres_in_degrees_too(run, tmp_path):
    classes = np.ones((60, 60), np.uint8)
    classes[5:15, 5:15] = classes[30:50, 30:50] = 2  # a pixel is 0.62 square metres
    raster = write_raster(tmp_path / "c.tif", classes, Affine(1e-5, 0, 10, 0, -1e-5, 60), "EPSG:4326")
    run("finish", map=raster, min_area=80, output=tmp_path / "f.gpkg")
    assert sorted(read_vector(tmp_path / "f.gpkg").fields["area_m2"]) == pytest.approx([248, 1989], rel=0.02)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"square": "castle"}, "'castle', which the map does not have. Choose from: 1, 2"),
        ({"groups": "all"}, "is not a group"),
        ({"groups": "a=1; b=1,2"}, "in two groups"),
        ({"mask": [shapely.box(0, 0, 5, 5)]}, "does not overlap"),
        ({"mask": [shapely.Point(NORTH_UP @ (4, 4)).buffer(20).exterior.buffer(1)]}, "No part of the map"),
        ({"corrections": [shapely.Point(NORTH_UP @ (4, 4))]}, "holds no polygons"),
    ],
)
def test_bad_options_are_explained_and_leave_nothing(run, tmp_path, options, words):
    raster = write_raster(tmp_path / "c.tif", 1 + np.eye(8, dtype=np.uint8))
    given = {
        name: write_vector(tmp_path / "v.gpkg", value, **{"class": ["1"]}) if isinstance(value, list) else value
        for name, value in options.items()
    }
    with pytest.raises(ClickCoverError, match=words):
        run("finish", map=raster, output=tmp_path / "f.gpkg", **given)
    assert not (tmp_path / "f.gpkg").exists()
