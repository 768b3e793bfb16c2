import csv

import numpy as np
import pytest
import shapely
from affine import Affine
from scipy import ndimage
from shapely import affinity
from support import NORTH_UP, pixels_of, read_vector, write_raster, write_vector

from clickcover.common.errors import SampleError

SCALE = 1 / 0.9996**2  # the ground area of a square metre on UTM's central meridian


def boxes(*bounds):
    return [affinity.affine_transform(shapely.box(*box), NORTH_UP.to_shapely()) for box in bounds]


def column(part, name):
    return [row[name] for row in part["classes"]]


def test_objects_and_their_raster_give_the_same_figures(run, mapped):
    polygons, raster = (run("summary", map=file) for file in (mapped.output, mapped.raster))
    codes = pixels_of(mapped.raster)
    for result in (polygons, raster):
        masks = [codes == code for code in column(result, "code")]
        assert column(result, "share") == pytest.approx([mask.mean() for mask in masks], abs=1e-5)
        assert column(result, "patches") == [ndimage.label(mask)[1] for mask in masks]
    assert polygons["hectares"] == pytest.approx(raster["hectares"])


def test_turned_objects_are_measured_as_they_are(run, mapped, tmp_path):
    layer = read_vector(mapped.output)
    pivot, turn = shapely.get_coordinates(layer.shapes)[0], np.array([[0.8, 0.6], [-0.6, 0.8]])
    turned = shapely.transform(layer.shapes, lambda xy: (xy - pivot) @ turn + pivot)
    source = write_vector(tmp_path / "m.gpkg", turned, layer.crs, **{"class": layer.fields["class"]})
    upright, result = (run("summary", map=file) for file in (mapped.output, source))
    assert column(result, "hectares") == pytest.approx(column(upright, "hectares"), abs=3e-6)
    assert column(result, "patches") == column(upright, "patches")


def test_zones_split_the_areas_exactly_and_names_stay_text(run, tmp_path):
    odd = "=<b>$x_{$"
    shapes = boxes((0, 0, 100, 50), (0, 50, 40, 100), (40, 50, 100, 100), (150, 0, 160, 10))
    source = write_vector(tmp_path / "map.gpkg", shapes, cover=["wood", "wood", odd, "wood"])
    parts = boxes((0, 0, 50.5, 100), (50.5, 0, 100, 100), (100, 0, 200, 100), (300, 0, 310, 10))
    zones = write_vector(tmp_path / "zones.gpkg", parts, Name=["007", odd, odd, "far"])
    files = {"table": tmp_path / "t.csv", "report": tmp_path / "r.html"}
    result = run("summary", map=source, map_field="cover", zones=zones, **files)
    assert column(result, "class") == [odd, "wood"] and column(result, "patches") == [1, 2]
    assert column(result, "hectares") == pytest.approx([0.3 * SCALE, 0.71 * SCALE], rel=1e-4)
    west, east, far = result["zones"]
    assert [zone["zone"] for zone in result["zones"]] == ["007", odd, "far"]
    assert column(west, "hectares") == pytest.approx([0.0525 * SCALE, 0.4525 * SCALE], rel=1e-4)
    assert column(east, "patches") == [1, 2] and column(far, "share") == [0, 0]
    rows = list(csv.DictReader(files["table"].read_text("utf-8-sig").splitlines()))
    assert len(rows) == 8 and rows[4]["zone"] == rows[4]["class"] == f"'{odd}"
    page = files["report"].read_text("utf-8")
    assert "=&lt;b&gt;$x_{$" in page and odd not in page and page.count("<img") == 3


def test_a_patch_with_many_vertices_counts_once_in_a_zone(run, tmp_path):
    classes = np.ones((100, 100), np.uint8)
    classes[1::4, 1::4] = 2
    zones = write_vector(tmp_path / "zones.gpkg", boxes((0, 0, 60, 100), (60, 0, 100, 100)))
    first, second = run("summary", map=write_raster(tmp_path / "c.tif", classes), zones=zones)["zones"]
    assert column(first, "patches") == [1, 375] and column(second, "patches") == [1, 250]
    assert column(first, "hectares") == pytest.approx([0.5625 * SCALE, 0.0375 * SCALE], rel=1e-4)
    with pytest.raises(SampleError, match="None of the zones overlaps"):
        run("summary", map=tmp_path / "c.tif", zones=write_vector(tmp_path / "far.gpkg", boxes((200, 0, 210, 10))))


def test_without_a_crs_there_are_shares_but_no_hectares(run, tmp_path):
    raster = write_raster(tmp_path / "c.tif", np.array([[1, 1, 1, 2]], np.uint8), Affine.scale(2, -2), None)
    result = run("summary", map=raster, report=tmp_path / "r.html")
    assert result["hectares"] is None and column(result, "share") == [0.75, 0.25] and "no CRS" in run.heard
