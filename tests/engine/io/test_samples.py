"""Samples and class lists as users bring them."""

import json
import math

import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from rasterio.warp import transform_geom
from support import NORTH_UP, UTM, assert_halves, at_pixels, halves, read_vector, two_clicks, write_raster, write_vector

from clickcover.common.classes import LandClass, class_name, read_class_list, write_class_list
from clickcover.common.errors import SampleError
from clickcover.common.tables import read_table

LEFT, RIGHT = at_pixels([(10, 20), (50, 20)])
NAMES = ("forêt", "prés")
CLEAN = "x,y,class\n500010.5,5299979.5,forêt\n500050.5,5299979.5,prés\n"


@pytest.fixture
def check(run, tmp_path):
    image = write_raster(tmp_path / "image.tif", halves())

    def map_and_check(samples, names=("dark", "bright"), **options):
        run("map", image=image, samples=samples, output=tmp_path / "map.gpkg", **options)
        assert_halves(tmp_path / "map.gpkg", image, names)
        return read_vector(tmp_path / "map.gpkg").fields

    return map_and_check


def _bow_tie(point):
    return shapely.Polygon([(point.x + x, point.y + y) for x, y in ((-8, -8), (8, 8), (8, -8), (-8, 8))])


@pytest.mark.parametrize(
    "shape",
    [
        lambda p: shapely.MultiPoint([p, (p.x, p.y - 20)]),
        lambda p: shapely.LineString([(p.x, p.y + 15), (p.x + 3, p.y - 20)]),
        lambda p: p.buffer(9),
        lambda p: p.buffer(0.05),
        lambda p: shapely.force_3d(p.buffer(5), 400),
        lambda p: shapely.from_wkt(f"POINT ZM ({p.x} {p.y} 400 7)"),
        lambda p: shapely.GeometryCollection([p, shapely.MultiPolygon([p.buffer(3)])]),
        _bow_tie,
    ],
    ids=["multipoint", "line", "polygon", "tiny", "z", "zm", "collection", "invalid"],
)
def test_any_geometry(check, tmp_path, shape):
    check(write_vector(tmp_path / "s.gpkg", [shape(LEFT), shape(RIGHT)], **{"class": ["dark", "bright"]}))


@pytest.mark.parametrize(
    ("name", "crs"), [("s.geojson", "EPSG:4326"), ("s.kml", "EPSG:4326"), ("s.shp", "EPSG:3035"), ("s.fgb", UTM)]
)
def test_any_format_and_crs(check, tmp_path, name, crs):
    points = [shapely.geometry.shape(transform_geom(UTM, crs, point)) for point in (LEFT, RIGHT)]
    check(write_vector(tmp_path / name, points, crs, geometry_type="Point", Name=list(NAMES)), NAMES, field="NAME")


def test_a_shapefile_in_a_legacy_code_page(check, tmp_path):
    names = ("лес", "вода")
    path = write_vector(
        tmp_path / "s.shp", [LEFT, RIGHT], encoding="cp1251", geometry_type="Point", **{"class": list(names)}
    )
    check(path, names)
    path.with_suffix(".cpg").unlink()
    with pytest.raises(SampleError, match=r"s\.shp does not say which code page"):
        check(path, names)
    check(path, names, encoding="cp1251")


def test_one_layer_of_several(check, tmp_path):
    write_vector(tmp_path / "all.gpkg", [LEFT], layer="roads", name=["a"])
    write_vector(tmp_path / "all.gpkg", [LEFT, RIGHT], layer="my clicks", **{"class": ["dark", "bright"]})
    check(f"{tmp_path / 'all.gpkg'}|layername=my clicks")
    with pytest.raises(SampleError, match=r"all\.gpkg has the layers roads, my clicks"):
        check(tmp_path / "all.gpkg")


@pytest.mark.parametrize(
    ("values", "names", "codes"),
    [
        ([0, 0, -5, -5], ("0", "-5"), {0, -5}),
        ([1.0, 1.0, 300.0, math.nan], ("1", "300"), {1, 300}),
        (["7", " 7.0", "8", None], ("7", "8"), {7, 8}),
        (["Dark  wood", " dark WOOD ", "水", "水"], ("Dark wood", "水"), {1, 2}),
    ],
)
def test_class_values(check, tmp_path, values, names, codes):
    samples = write_vector(tmp_path / "s.gpkg", at_pixels([(10, 5), (10, 40), (50, 5), (50, 40)]), CLASS=values)
    assert set(check(samples, names, raster=tmp_path / "map.tif")["code"]) == codes


def test_dropped_and_disagreeing_samples_are_counted(run, check, tmp_path):
    shapes = [LEFT, RIGHT, RIGHT, RIGHT, None, shapely.Point(), LEFT, shapely.Point(0, 0)]
    check(
        write_vector(
            tmp_path / "s.gpkg", shapes, **{"class": ["dark", "bright", "bright", "dark", "dark", "dark", " ", "dark"]}
        )
    )
    for words in (
        "2 samples of s.gpkg: no geometry",
        "1 sample of s.gpkg: no class",
        "1 sample of s.gpkg: off the image",
        "3 samples of s.gpkg disagree",
    ):
        assert words in run.heard


def test_unusable_samples_get_one_clear_message(check, tmp_path):
    with pytest.raises(
        SampleError, match=r"None of the 2 samples of far.gpkg lies on image.tif.*EPSG:32633.*EPSG:32632"
    ):
        check(two_clicks(tmp_path / "far.gpkg", NORTH_UP, "EPSG:32633"))
    with pytest.raises(SampleError, match=r"The only class that one\.gpkg has.*'dark'"):
        check(two_clicks(tmp_path / "one.gpkg", names=("dark", "DARK")))
    with pytest.raises(SampleError, match=r"s\.gpkg has no field 'kind'. Choose one of its fields: class"):
        check(two_clicks(tmp_path / "s.gpkg"), field="kind")
    with pytest.raises(SampleError, match="300 different values"):
        check(write_vector(tmp_path / "ids.gpkg", [LEFT] * 300, **{"class": range(300)}))


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        ("Field work, May\n\n" + CLEAN.replace("\n", "\n,,\n").replace("x,y,class", "X, Y, Class")).encode(),
        ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
        f"```csv\n{CLEAN}\n```\n".encode(),
    ],
    ids=["bom", "utf-16-tabs", "decimal-commas", "title-and-empty-rows", "sep-line", "markdown-fence"],
)
def test_csv_as_spreadsheets_save_it(check, tmp_path, data):
    (tmp_path / "s.csv").write_bytes(data)
    check(tmp_path / "s.csv", NAMES)


def test_ambiguous_text_is_named_not_guessed(check, tmp_path):
    (tmp_path / "s.csv").write_bytes(CLEAN.encode("cp1252"))
    with pytest.raises(SampleError, match=r"s\.csv is not UTF-8 text \(line 2.*cp1252"):
        check(tmp_path / "s.csv")
    check(tmp_path / "s.csv", NAMES, encoding="cp1252")
    (tmp_path / "s.csv").write_text("x;y;class\n500,010;5;a\n")
    with pytest.raises(SampleError, match="decimal comma or a thousands comma"):
        check(tmp_path / "s.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_geojson_in_another_encoding(check, tmp_path, encoding):
    points = [transform_geom(UTM, "EPSG:4326", point) for point in (LEFT, RIGHT)]
    rows = [
        {"type": "Feature", "geometry": point, "properties": {"class": name}}
        for point, name in zip(points, NAMES, strict=True)
    ]
    rows[0]["type"] = "feature"
    (tmp_path / "s.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": rows}, ensure_ascii=False), encoding
    )
    check(tmp_path / "s.geojson", NAMES)


def test_a_class_list_gives_names_codes_and_colours(run, tmp_path):
    (tmp_path / "classes.csv").write_text("Legend\n\nCode;Name;Color\n10;forêt;00FF00\n;;\n20;prés;#112233\n", "utf-16")
    image, samples = write_raster(tmp_path / "image.tif", halves()), two_clicks(tmp_path / "s.gpkg", names=(10, 20))
    result = run("map", image=image, samples=samples, classes=tmp_path / "classes.csv", output=tmp_path / "map.gpkg")
    assert sorted(tuple(entry.values()) for entry in result["_classes"]) == [
        ("forêt", 10, "#00ff00"),
        ("prés", 20, "#112233"),
    ]
    assert_halves(tmp_path / "map.gpkg", image, NAMES)


@given(
    st.lists(
        st.text(st.characters(exclude_categories=["Cs", "Cc"]) | st.sampled_from("=+-@',;\""))
        .map(class_name)
        .filter(bool),
        min_size=1,
        max_size=5,
        unique_by=str.casefold,
    )
)
def test_any_class_list_survives_saving(tmp_path_factory, names):
    classes = [LandClass(name, code - 2, "#0a0b0c") for code, name in enumerate(names)]
    path = tmp_path_factory.mktemp("list") / "classes.csv"
    write_class_list(path, classes)
    assert read_class_list(path) == classes


@given(
    st.lists(st.floats(-1e7, 1e7), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", ".")]),
)
def test_any_numbers_survive_any_dialect(tmp_path_factory, numbers, dialect):
    path = tmp_path_factory.mktemp("table") / "t.csv"
    path.write_text(
        f"x{dialect[0]}y\n" + "".join(f"{number:.4f}{dialect[0]}1\n".replace(".", dialect[1]) for number in numbers)
    )
    assert read_table(path, [["x"], ["y"]]).numbers(0) == pytest.approx(numbers, abs=1e-4)
