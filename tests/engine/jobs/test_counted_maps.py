"""What can be done with a counted map: finishing it again, summarising it, and assessing its count."""

import json
import sqlite3
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pyogrio
import pytest
import shapely
from affine import Affine
from rasterio.crs import CRS
from shapely import affinity
from support import NORTH_UP, UTM, halves, read_vector, two_clicks, write_raster, write_vector

from clickcover.common.classes import build_classes
from clickcover.common.counts import number_of
from clickcover.common.errors import ClickCoverError
from clickcover.engine.cartography.instances import Instances
from clickcover.engine.cartography.regions import Evidence
from clickcover.engine.core.grid import Box, Grid, apply_affine
from clickcover.engine.io.corrections import read_corrections
from clickcover.engine.io.outputs import Outputs
from clickcover.engine.pipeline.finishing.finished_layer import Finisher
from clickcover.engine.pipeline.finishing.map_source import MapSource
from clickcover.engine.pipeline.tiling.cache import temporary_cache

AREA = Box(0, 0, 100, 200)
# Three terraces of eight houses, each 20 by 10 pixels. The first house is an example.
HOUSES = np.array([shapely.box(x, y, x + 20, y + 10) for y in (10, 40, 80) for x in range(20, 180, 20)])
ON_MAP = apply_affine(NORTH_UP, HOUSES)


@dataclass(frozen=True)
class Lawn(MapSource):
    def evidence(self, window):
        segments, common, none = np.zeros(window.shape, np.int32), window.clipped(self.area), np.zeros(2, bool)
        segments[common.within(window)] = 1
        return Evidence(segments, np.array([[0, 0], [0.1, 0.9]], np.float32), none, none)


def write_counted(path, houses=HOUSES, transform=NORTH_UP, crs=UTM):
    source = Lawn(Grid(transform, CRS.from_user_input(crs), AREA), AREA, np.empty((0, 3), int), 1)
    finisher = Finisher.of(build_classes(["building", "grass"]), None, "building", read_corrections(None), None)
    count = len(houses)
    found = Instances(houses, np.ones(count, int), np.linspace(0.9, 0.5, count), np.arange(count) == 0)
    with temporary_cache() as cache, Outputs({"output": str(path)}) as outputs:
        finisher.counting([0]).write([source], cache, outputs, "", instances=[found])
    return path


@pytest.fixture(scope="module")
def counted(tmp_path_factory):
    return write_counted(tmp_path_factory.mktemp("counted") / "map.gpkg")


def houses_of(path):
    layer = read_vector(path)
    rows = np.flatnonzero(layer.fields["class"] == "building")
    rows = rows[np.argsort(-layer.fields["confidence"][rows], kind="stable")]
    return {"shapes": layer.shapes[rows], **{name: values[rows] for name, values in layer.fields.items()}}


def named(path, shapes, name="building", **options):
    return write_vector(path, shapes, **{"class": [name] * len(shapes)}, **options)


@pytest.mark.parametrize(
    ("count", "name", "words"),
    [
        (84, "building", "84 buildings"),
        (1, "Buildings", "1 Building"),
        (1200, "oil palm", "1,200 oil palms"),
        (0, "bus", "0 buses"),
        (2, "Lorry", "2 Lorries"),
        (3, "sheep", "3 sheep"),
        (2, "trees", "2 trees"),
        (2, "Haus", "2 × Haus"),
        (2, "house with pool", "2 × house with pool"),
        (2, "7", "2 × 7"),
    ],
)
def test_only_known_nouns_are_inflected(count, name, words):
    assert number_of(count, name) == words


def test_instances_have_their_own_fields_in_metres_also_in_degrees(counted, tmp_path):
    houses, layer = houses_of(counted), read_vector(counted)
    assert houses["confidence"] == pytest.approx(np.linspace(0.9, 0.5, 24), abs=1e-3)
    assert houses["source"].tolist() == ["clicked", *["predicted"] * 23]
    assert houses["length_m"] == pytest.approx(20, abs=0.02) and houses["width_m"] == pytest.approx(10, abs=0.02)
    assert np.isnan(layer.fields["length_m"][layer.fields["class"] == "grass"]).all()
    north = write_counted(tmp_path / "north.gpkg", transform=Affine(1e-5, 0, 10, 0, -1e-5, 60), crs="EPSG:4326")
    assert houses_of(north)["length_m"] == pytest.approx(11.15, abs=0.1)
    assert houses_of(north)["width_m"] == pytest.approx(11.15, abs=0.1)


@pytest.mark.parametrize("square", ["", "building"])
def test_finishing_again_keeps_instances_apart_and_adds_heights_points_and_verdicts(run, counted, tmp_path, square):
    heights = np.zeros(AREA.shape, np.float32)
    heights[10:20, 20:40], heights[10:20, 40:60] = 4, 9
    edits = tmp_path / "samples.gpkg"
    named(edits, [shapely.union(*ON_MAP[-2:]), ON_MAP[-3]], layer="instances", kept=[1, 0])
    files = {"output": tmp_path / "again.gpkg", "points": tmp_path / "points.gpkg"}
    layers = {
        "height": write_raster(tmp_path / "dsm.tif", heights),
        "terrain": write_raster(tmp_path / "dtm.tif", 0 * heights),
    }
    run("finish", map=counted, square=square, min_area=500, corrections=edits, **layers, **files)
    houses, points, layer = houses_of(files["output"]), read_vector(files["points"]), read_vector(files["output"])
    assert "Counted 22 buildings." in run.heard and shapely.coverage_is_valid(layer.shapes)
    assert houses["area_m2"] == pytest.approx([400, *[200] * 21], rel=0.01)
    assert houses["source"][:3].tolist() == ["corrected", "clicked", "predicted"]
    assert houses["height_med"][1:3].tolist() == [4, 9]
    assert shapely.within(points.shapes, layer.shapes[points.fields["segment"] - 1]).sum() == len(points.shapes) == 22
    with closing(sqlite3.connect(files["output"])) as database:
        assert database.execute("SELECT styleQML FROM layer_styles").fetchone()[0].count("SimpleLine") == 2


def test_a_group_with_uncounted_ground_is_not_counted(run, counted, tmp_path):
    assert run("finish", map=counted, groups="all=building,grass", output=tmp_path / "all.gpkg")["objects"] == 1
    assert "no longer counted" in run.heard
    with pytest.raises(ClickCoverError, match="no counted class"):
        run("finish", map=tmp_path / "all.gpkg", output=tmp_path / "a.gpkg", points=tmp_path / "b.gpkg")


def test_points_need_a_counted_class(run, tmp_path):
    inputs = {"image": write_raster(tmp_path / "image.tif", halves()), "samples": two_clicks(tmp_path / "clicks.gpkg")}
    with pytest.raises(ClickCoverError, match="written for counted classes"):
        run("map", **inputs, output=tmp_path / "map.gpkg", points=tmp_path / "points.gpkg")


@pytest.mark.parametrize("suffix", ["gpkg", "shp"])
def test_the_summary_counts_each_instance_once_in_the_zone_of_its_centre(run, tmp_path, suffix):
    counted = write_counted(tmp_path / f"map.{suffix}")
    parts = apply_affine(NORTH_UP, np.array([shapely.box(0, 0, 70, 100), shapely.box(70, 0, 200, 100)]))
    zones = write_vector(tmp_path / "zones.gpkg", parts, name=["west", "east"])
    result = run("summary", map=counted, zones=zones, report=tmp_path / "page.html", table=tmp_path / "table.csv")
    whole, west, east = ({row["class"]: row for row in part["classes"]} for part in (result, *result["zones"]))
    assert [part["building"]["count"] for part in (whole, west, east)] == [24, 6, 18] and whole["grass"][
        "count"
    ] is None
    sizes = [whole["building"][name] for name in ("per_hectare", "median_m2", "median_length_m", "median_width_m")]
    assert sizes == pytest.approx([12, 200, 20, 10], rel=0.01)
    assert "24 buildings" in run.heard and "24 buildings" in (tmp_path / "page.html").read_text("utf-8")
    assert "per_hectare" in (tmp_path / "table.csv").read_text("utf-8")


def test_a_map_on_which_nothing_was_found_is_still_counted(run, tmp_path):
    empty = write_counted(tmp_path / "map.gpkg", HOUSES[:0])
    run("summary", map=empty, report=tmp_path / "page.html")
    assert "0 buildings" in run.heard
    assert run("sample", map=empty, design="plots", output=tmp_path / "plots.gpkg")["plots"] == 12
    assert run("assess", map=empty, reference=named(tmp_path / "truth.gpkg", ON_MAP))["recall"] == 0


@pytest.mark.parametrize("kind", ["outlines", "boxes", "points"])
def test_reference_instances_give_precision_and_recall_without_the_examples(run, counted, tmp_path, kind):
    # The last two are false. One house is really two, one is missed, and one lies well beside its outline.
    parts = [
        affinity.scale(ON_MAP[20], share, 1, origin=ON_MAP[20].bounds[corner : corner + 2])
        for share, corner in ((0.6, 0), (0.4, 2))
    ]
    truth = np.array(
        [*ON_MAP[:20], *parts, affinity.translate(ON_MAP[21], 0, 4.6), affinity.translate(ON_MAP[0], 0, -15)]
    )
    truth = {"outlines": shapely.buffer(truth, 0.3), "boxes": truth, "points": shapely.centroid(truth)}[kind]
    files = {"report": tmp_path / "page.html", "errors": tmp_path / "errors.gpkg", "table": tmp_path / "table.csv"}
    result = run("assess", map=counted, reference=named(tmp_path / "truth.gpkg", truth), **files)
    (row,) = result["instances"]
    assert (row["truth"], row["examples"], row["matched"], row["missed"], row["false"]) == (kind, 1, 21, 2, 2)
    assert result["precision"] == result["recall"] == result["f1"] == pytest.approx(21 / 23)
    assert row["outlined_f1"] == (None if kind == "points" else pytest.approx(20 / 23))
    assert sorted(read_vector(files["errors"]).fields["kind"]) == ["false", "false", "missed", "missed"]
    assert "91.3%" in files["report"].read_text("utf-8")


def check_plots(path, count, marks=()):
    with closing(sqlite3.connect(path)) as database, database:
        for name in ("ST_IsEmpty", "ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY"):  # which GDAL's triggers name
            database.create_function(name, 1, lambda _: 0)
        database.execute("UPDATE plots SET checked = plot <= ?", (count,))
    if marks:
        points, kinds = zip(*marks, strict=True)
        named(path, points, layer="marks", kind=list(kinds))


def test_checked_plots_correct_the_count_and_all_plots_give_it_exactly(run, counted, tmp_path):
    file, figures = tmp_path / "check.gpkg", tmp_path / "figures.json"
    total = run("sample", map=counted, design="plots", count=100, plot_size=50, output=f"{file}|layername=plots")[
        "plots"
    ]
    plots = read_vector(file, "plots")
    assert total == 8 and plots.fields["mapped"].sum() == 24 and plots.fields["share"].sum() == pytest.approx(1)
    assert shapely.area(plots.shapes) == pytest.approx(2500) and pyogrio.read_info(file, "marks")["features"] == 0
    with pytest.raises(ClickCoverError, match="Fewer than two plots"):
        run("assess", map=counted, reference=file)

    check_plots(file, 4)
    (row,) = run("assess", map=counted, reference=file)["counts"]
    assert row["low"] < row["total"] == 24 < row["high"] and "Only 4 plots" in run.heard

    lawn = [shapely.Point(NORTH_UP @ (x, 65)) for x in (10, 60, 110, 160)]
    twice = [(ON_MAP[3].centroid, "false")] * 2
    check_plots(file, 8, [*((point, "missed") for point in lawn[:3]), *twice, (lawn[3], "false")])
    run("assess", map=counted, reference=file, figures=figures, report=tmp_path / "page.html")
    (row,) = json.loads(figures.read_text("utf-8"))["counts"]
    assert [row[name] for name in ("mapped", "missed", "false", "low", "total", "high")] == [24, 3, 1, 26, 26, 26]
    assert "1 mark of the kind 'false' on no instance" in run.heard
    assert "26 buildings (95% interval" in (tmp_path / "page.html").read_text("utf-8")

    both = run("assess", map=counted, reference=named(tmp_path / "points.gpkg", lawn, "grass"), plots=file)
    assert both["oa"] == 1 and both["counts"] == [row]
    run("assess", map=write_counted(tmp_path / "other.gpkg", HOUSES[:-1]), reference=file)
    assert "The map has changed in 1 checked plot" in run.heard
    with pytest.raises(ClickCoverError, match="would be lost"):
        run("sample", map=counted, design="plots", output=f"{file}|layername=more")


def test_plots_end_where_the_map_ends_and_need_a_counted_map_and_a_geopackage(run, counted, tmp_path):
    triangle = shapely.Polygon([NORTH_UP @ corner for corner in ((0, 0), (200, 0), (0, 100))])
    run("finish", map=counted, mask=named(tmp_path / "area.gpkg", [triangle]), output=tmp_path / "part.gpkg")
    run("sample", map=tmp_path / "part.gpkg", design="plots", count=100, output=tmp_path / "plots.gpkg")
    plots = read_vector(tmp_path / "plots.gpkg", "plots")
    assert shapely.area(plots.shapes).sum() == pytest.approx(triangle.area, rel=1e-3)
    assert plots.fields["mapped"].sum() == len(houses_of(tmp_path / "part.gpkg")["shapes"])
    with pytest.raises(ClickCoverError, match="Choose a GeoPackage"):
        run("sample", map=counted, design="plots", output=tmp_path / "plots.shp")
    with pytest.raises(ClickCoverError, match="no counted class"):
        run("sample", map=tmp_path / "area.gpkg", design="plots", output=tmp_path / "none.gpkg")
