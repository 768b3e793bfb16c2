"""Segment, train, classify and map, on a generated scene."""

import json
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import shapely
from support import accuracy, burnt, painted, pixels_of, read_vector, write_vector

import clickcover
from clickcover.common.errors import OptionError, SetupError
from clickcover.runtime.worker import processes
from clickcover.tools.demo.demo_scene import CLASSES

WHOLE = shapely.box(500_000, 5_300_000 - 192, 500_192, 5_300_000)


def test_a_map_is_accurate_and_has_the_fields_of_the_design(mapped, scene):
    layer = read_vector(mapped.output)
    assert list(layer.fields) == ["segment", "class", "code", "confidence", "runner_up", "source", "area_m2"]
    assert layer.crs == "EPSG:32632"
    assert accuracy(mapped.output, scene) > 0.92
    assert 0.85 < mapped.result["accuracy"] <= 1
    assert list(layer.fields["segment"]) == list(range(1, mapped.result["objects"] + 1))
    assert (layer.fields["class"] != layer.fields["runner_up"]).all()
    assert 1 / 6 < layer.fields["confidence"].min() < 0.9 and layer.fields["confidence"].max() == 1


def test_clicked_objects_and_no_others_are_marked(mapped, scene):
    layer, clicks = read_vector(mapped.output), read_vector(scene.clicks)
    click, polygon = shapely.STRtree(layer.shapes).query(clicks.shapes, "within")
    assert set(np.flatnonzero(layer.fields["source"] == "clicked")) == set(polygon)
    assert np.mean(layer.fields["class"][polygon] == clicks.fields["class"][click]) > 0.97


def test_the_class_raster_equals_the_polygons(mapped, scene):
    layer = read_vector(mapped.output)
    assert np.array_equal(pixels_of(mapped.raster), burnt(layer, scene.image, layer.fields["code"]))
    with rasterio.open(mapped.raster) as raster:
        assert raster.tags(1)["CLASS_6"] == "water" and raster.colormap(1)[6] == (0x2B, 0x7B, 0xD6, 255)


def test_train_then_classify_repeats_map_exactly(run, mapped, scene, tmp_path):
    run("train", image=scene.image, samples=scene.clicks, output=tmp_path / "m.ccmodel")
    assert "Device: " in run.heard and "Cross-validated accuracy" in run.heard
    assert (tmp_path / "m.ccmodel").read_bytes() == mapped.model.read_bytes()
    run("classify", image=scene.image, model=mapped.model, output=tmp_path / "m.gpkg")
    assert run.heard.fractions == sorted(run.heard.fractions) and run.heard.fractions[-1] == pytest.approx(1)
    again, first = read_vector(tmp_path / "m.gpkg"), read_vector(mapped.output)
    assert all(np.array_equal(again.fields[name], first.fields[name]) for name in first.fields)


def test_levels_are_nested_and_connected(run, scene, tmp_path):
    run("segment", image=scene.image, output=tmp_path / "s.gpkg")
    layer = read_vector(tmp_path / "s.gpkg")
    parents, grandparents = layer.fields["parent"], layer.fields["parent2"]
    assert len(layer.shapes) > 2 * len(set(parents)) > 3 * len(set(grandparents))
    assert len(set(zip(parents, grandparents, strict=True))) == len(set(parents))
    assert all(shapely.union_all(layer.shapes[parents == parent]).geom_type == "Polygon" for parent in set(parents))


@pytest.mark.parametrize("segmenter", ["hbc", "mrs", "slic", "slico", "seeds", "islic", "etps"])
@pytest.mark.parametrize("size", [8, 20])
def test_every_segmenter_meets_the_object_size_and_follows_edges(run, scene, tmp_path, segmenter, size):
    count = run("segment", image=scene.image, output=tmp_path / "s.gpkg", segmenter=segmenter, object_size=size)[
        "objects"
    ]
    assert 384 / count**0.5 == pytest.approx(size, rel=0.25)
    layer = read_vector(tmp_path / "s.gpkg")
    assert shapely.is_valid(layer.shapes).all() and (burnt(layer, scene.image) == 1).all()
    table = np.zeros((count + 1, 7))
    np.add.at(table, (burnt(layer, scene.image, layer.fields["segment"]), pixels_of(scene.truth)), 1)
    assert table.max(axis=1).sum() / table.sum() > (0.95 if size == 8 else 0.88)


@pytest.mark.parametrize("tile_size", [1024, 128])
@pytest.mark.parametrize(("dissolve", "simplify"), [(True, 0), (False, 2), (True, 2)])
def test_dissolving_and_simplifying_open_no_gap(run, mapped, scene, tmp_path, dissolve, simplify, tile_size):
    common = {"image": scene.image, "model": mapped.model, "tile_size": tile_size}
    run("classify", output=tmp_path / "plain.gpkg", **common)
    run("classify", output=tmp_path / "shaped.gpkg", dissolve=dissolve, simplify=simplify, **common)
    plain, shaped = read_vector(tmp_path / "plain.gpkg"), read_vector(tmp_path / "shaped.gpkg")
    assert shapely.is_valid(shaped.shapes).all() and shapely.coverage_is_valid(shaped.shapes)
    assert shapely.union_all(shaped.shapes).equals(WHOLE) and shapely.area(shaped.shapes).sum() == pytest.approx(
        WHOLE.area
    )
    same = np.mean(
        painted(tmp_path / "plain.gpkg", scene.image, CLASSES)
        == painted(tmp_path / "shaped.gpkg", scene.image, CLASSES)
    )
    assert same > 0.97 if simplify else same == 1
    if simplify:
        assert shapely.get_num_coordinates(shaped.shapes).sum() < 0.5 * shapely.get_num_coordinates(plain.shapes).sum()
    if dissolve:
        one, other = shapely.STRtree(shaped.shapes).query(shaped.shapes, "touches")
        alike = shaped.fields["class"][one] == shaped.fields["class"][other]
        assert not shapely.length(shapely.intersection(shaped.shapes[one[alike]], shaped.shapes[other[alike]])).any()


def test_any_polygons_serve_as_objects_and_keep_their_shape_and_fields(run, scene, tmp_path):
    corners = [(500_000 + x, 5_299_808 + y) for x in range(0, 192, 4) for y in range(0, 192, 4)]
    cells = [shapely.box(x, y, x + 4, y + 4) for x, y in corners]
    tiny, far = shapely.box(500_010.1, 5_299_990.1, 500_010.2, 5_299_990.2), shapely.box(0, 0, 5, 5)
    parcels = write_vector(
        tmp_path / "parcels.gpkg", [*cells, tiny, far], parcel=range(len(cells) + 2), Class=["old"] * (len(cells) + 2)
    )
    files = {"output": tmp_path / "m.gpkg", "raster": tmp_path / "m.tif"}
    run("map", image=scene.image, samples=scene.clicks, segments=parcels, tile_size=128, **files)
    layer = read_vector(files["output"])
    assert "Left out 1 polygon of parcels.gpkg" in run.heard
    assert (
        list(layer.fields["parcel"]) == list(range(len(cells) + 1))
        and shapely.equals(layer.shapes, [*cells, tiny]).all()
    )
    assert layer.fields["class"][-1] == "forest" and accuracy(files["output"], scene) > 0.83
    assert np.array_equal(pixels_of(files["raster"]), burnt(layer, scene.image, layer.fields["code"]))
    count = run(
        "map", image=scene.image, samples=scene.clicks, segments=parcels, dissolve=True, output=tmp_path / "d.gpkg"
    )["objects"]
    assert count < 150 and shapely.area(read_vector(tmp_path / "d.gpkg").shapes).sum() == pytest.approx(WHOLE.area)


def test_the_python_functions_and_the_command_line(scene, mapped, tmp_path):
    assert clickcover.segment(scene.image, tmp_path / "s.fgb", object_size=30)["objects"] == len(
        read_vector(tmp_path / "s.fgb").shapes
    )
    command = [sys.executable, processes.LAUNCHER, "engine.cli", "assess", mapped.output]
    figures = json.loads(subprocess.run([*command, scene.truth, "--json"], capture_output=True, check=True).stdout)
    assert figures["oa"] == pytest.approx(accuracy(mapped.output, scene)) and {"kappa", "miou"} < set(figures)
    failed = subprocess.run([*command, tmp_path / "absent.gpkg"], capture_output=True, text=True)
    assert failed.returncode == 1 and "absent.gpkg does not exist" in failed.stderr and "Traceback" not in failed.stderr


def test_bad_options_and_a_missing_environment_are_named(scene, tmp_path, monkeypatch):
    with pytest.raises(OptionError, match="choose from fast, tuned"):
        clickcover.map(scene.image, scene.clicks, tmp_path / "m.gpkg", method="best")
    with pytest.raises(OptionError, match="has no option 'colour'"):
        clickcover.segment(scene.image, tmp_path / "m.gpkg", colour=1)
    monkeypatch.setenv("CLICKCOVER_PYTHON", str(tmp_path / "python"))
    with pytest.raises(SetupError, match=r"does not exist.*clickcover:setup"):
        clickcover.segment(scene.image, tmp_path / "m.gpkg")


def test_check_compares_a_device_with_the_cpu(run):
    result = run("check", device="cpu")
    assert result["device_name"].startswith("CPU") and 0 <= result["difference"] < 0.25
