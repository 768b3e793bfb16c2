"""Formats, awkward paths and awkward names."""

import csv
import html
import os

import pyogrio
import pytest
import shapely
from affine import Affine
from support import assert_halves, at_pixels, halves, read_vector, two_clicks, write_raster, write_vector

from clickcover.common.errors import OutputError


@pytest.fixture
def inputs(tmp_path):
    return {"image": write_raster(tmp_path / "image.tif", halves()), "samples": two_clicks(tmp_path / "clicks.gpkg")}


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".fgb"])
def test_every_format_at_an_awkward_path_twice(run, tmp_path, suffix):
    quoted = "new" if os.name == "nt" else '"new"'  # Windows allows no such quotes in a name
    folder, names = tmp_path / f"Zoë's {quoted} 地図 $(x)", ("лес", "a,b")
    folder.mkdir()
    image, output = write_raster(folder / "im age.tif", halves()), folder / "out" / f"карта 'один'{suffix}"
    for _ in range(2):
        count = run("map", image=image, samples=two_clicks(folder / "c.gpkg", names=names), output=output)["objects"]
    assert_halves(output, image, names)
    layer = read_vector(output)
    assert len(layer.shapes) == count and {"confidence", "runner_up"} < set(layer.fields) and layer.crs == "EPSG:32632"
    assert not [path for path in output.parent.iterdir() if path.name.startswith(".")]


def test_geojson_in_a_crs_without_a_code_goes_to_degrees(run, tmp_path):
    image = write_raster(
        tmp_path / "i.tif", halves(), Affine(1, 0, -32, 0, -1, 24), "+proj=laea +lat_0=47.1 +lon_0=8.3 +datum=WGS84"
    )
    run("segment", image=image, output=tmp_path / "s.geojson")
    assert shapely.union_all(read_vector(tmp_path / "s.geojson").shapes).centroid.coords[0] == pytest.approx(
        (8.3, 47.1), abs=1e-6
    )


def test_an_input_is_never_an_output(run, inputs, tmp_path):
    (os.link if os.name == "nt" else os.symlink)(inputs["samples"], tmp_path / "link.gpkg")
    before = [path.read_bytes() for path in inputs.values()]
    for outputs in (
        {"output": inputs["samples"]},
        {"output": tmp_path / "link.gpkg"},
        {"output": tmp_path / "m.gpkg", "raster": inputs["image"]},
    ):
        with pytest.raises(OutputError, match="is also an input"):
            run("map", **inputs, **outputs)
    with pytest.raises(OutputError, match="is also an input"):
        run("map", **{**inputs, "image": tmp_path}, output=tmp_path / "m.gpkg", raster=inputs["image"])
    assert [path.read_bytes() for path in inputs.values()] == before


def test_a_geopackage_keeps_its_other_layers(run, inputs, tmp_path):
    path = write_vector(tmp_path / "project.gpkg", at_pixels([(1, 1)]), "EPSG:3035", layer="wells", depth=[12])
    for size in (6, 20):
        count = run(
            "segment",
            image=inputs["image"],
            output=f'{path}|layername=my "objects"',
            object_size=size,
            segmenter="slic",
        )["objects"]
        assert len(read_vector(path, 'my "objects"').shapes) == count
    run("map", **inputs, output=path)
    assert list(pyogrio.list_layers(path)[:, 0]) == ["wells", 'my "objects"', "project", "layer_styles"]
    assert list(read_vector(path, "wells").fields["depth"]) == [12] and read_vector(path, "project").crs == "EPSG:32632"
    assert len(pyogrio.raw.read(path, 'my "objects"', bbox=(500_001, 5_299_998, 500_002, 5_299_999))[2]) == 1


def test_class_names_stay_text_in_reports_and_tables(run, inputs, tmp_path):
    names = ("<b>&'\"", "=1+1", "a,b", "$x^$")
    samples = write_vector(
        tmp_path / "s.gpkg", at_pixels([(5, 5), (20, 40), (40, 5), (60, 40)]), **{"class": list(names)}
    )
    run(
        "map",
        image=inputs["image"],
        samples=samples,
        output=tmp_path / "m.gpkg",
        report=tmp_path / "t.html",
        segmenter="slic",
    )
    assert set(read_vector(tmp_path / "m.gpkg").fields["class"]) == set(names)
    run("assess", map=tmp_path / "m.gpkg", reference=samples, report=tmp_path / "a.html", table=tmp_path / "a.csv")
    for page in ("t.html", "a.html"):
        text = (tmp_path / page).read_text("utf-8")
        assert html.escape(names[0]) in text and names[0] not in text
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        assert {row[0] for row in list(csv.reader(file))[1:]} == {names[0], "'=1+1", *names[2:]}
