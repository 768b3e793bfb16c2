"""Whatever QGIS can open, we open; and a refusal names the real cause."""

import gzip
import json
import tarfile
import zipfile

import numpy as np
import pyogrio
import pytest
import rasterio
import rasterio.shutil
import shapely
from affine import Affine
from rasterio.warp import transform_geom
from support import NORTH_UP, assert_halves, at_pixels, halves, read_vector, two_clicks, write_raster, write_vector

from clickcover.common.errors import ImageError, SampleError
from clickcover.common.paths import title_of
from clickcover.engine.io.image import ImageSource, open_images
from clickcover.engine.io.layers import read_layer
from clickcover.engine.io.samples import SampleSource, read_samples


@pytest.fixture
def check(run, tmp_path):
    """Map the halves from any image and samples, by default plain ones."""
    plain = write_raster(tmp_path / "image.tif", halves())

    def map_and_check(image=plain, samples=None, like=plain, **options):
        samples = samples or two_clicks(tmp_path / "clicks.gpkg")
        result = run("map", image=image, samples=samples, output=tmp_path / "map.gpkg", **options)
        assert_halves(tmp_path / "map.gpkg", like)
        return result

    return map_and_check


def zipped(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for file in files:
            archive.write(file, f"delivery/{file.name}")
    return path


def write_sheet(path, layer=None, **columns):
    values = [np.array(column, object if isinstance(column[0], str) else None) for column in columns.values()]
    pyogrio.raw.write(path, None, values, list(columns), layer=layer, geometry_type=None)
    return path


@pytest.mark.parametrize(
    "name",
    ["{0}/i.zip", "/vsizip/{0}/i.zip/delivery/image.tif", "{0}/i.tar.gz", "{0}/i.tif.gz", "GTIFF_DIR:1:{0}/image.tif"],
)
def test_an_image_in_an_archive_or_behind_a_connection_string(check, tmp_path, name):
    zipped(tmp_path / "i.zip", [tmp_path / "image.tif"])
    (tmp_path / "i.tif.gz").write_bytes(gzip.compress((tmp_path / "image.tif").read_bytes()))
    with tarfile.open(tmp_path / "i.tar.gz", "w:gz") as archive:
        archive.add(tmp_path / "image.tif", "image.tif")
    check(name.format(tmp_path))


def test_a_changed_archive_is_another_image(tmp_path):
    versions = set()
    for bands in (1, 3):
        archive = zipped(tmp_path / "i.zip", [write_raster(tmp_path / "i.tif", halves(bands)[:1] + bands)])
        versions.add(open_images(ImageSource((str(archive),)))[0].version())
    assert len(versions) == 2


@pytest.mark.parametrize(
    "name",
    [
        "{0}/s.zip",
        "/vsizip/{0}/s.zip/delivery/s.shp",
        "{0}/table.zip",
        "{0}/s.xlsx",
        "{0}/s.ods",
        "{0}/wkt.csv",
        "GPKG:{0}/all.gpkg:all",
        "{0}/all.gpkg|layerid=0|subset=year = 2024",
    ],
)
def test_samples_from_any_source(tmp_path, name):
    points, names = at_pixels([(10, 20), (50, 20)]), {"class": ["dark", "bright"]}
    write_vector(tmp_path / "s.shp", points, geometry_type="Point", **names)
    zipped(tmp_path / "s.zip", tmp_path.glob("s.[sdpc]*"))
    for suffix in ("xlsx", "ods", "csv"):
        write_sheet(tmp_path / f"s.{suffix}", X=shapely.get_x(points), Y=shapely.get_y(points), **names)
    zipped(tmp_path / "table.zip", [tmp_path / "s.csv"])
    write_sheet(tmp_path / "wkt.csv", WKT=list(shapely.to_wkt(points)), **names)
    rows = 3 if "subset" in name else 2
    fields = {"class": ["dark", "bright", "old"][:rows], "year": [2024, 2024, 1990][:rows]}
    write_vector(tmp_path / "all.gpkg", [*points, points[0]][:rows], **fields)
    layer = read_layer(name.format(tmp_path))
    assert shapely.equals(layer.geometries, points).all() and layer.values("class") == names["class"]


def test_a_spreadsheet_with_a_title_maps(check, tmp_path):
    columns = {"Survey": ["Easting", "500010,5", "500050,5"], "of": ["Northing", *["5299979,5"] * 2]}
    check(samples=write_sheet(tmp_path / "field.xlsx", May=["Class", "dark", "bright"], **columns))


def test_a_folder_with_a_file_per_band_is_one_image(run, check, tmp_path):
    (tmp_path / "bands").mkdir()
    for name, band in zip(("red", "green", "blue", "nir"), halves(4), strict=True):
        step = 2 if name == "nir" else 1
        write_raster(tmp_path / "bands" / f"field_{name}.tif", band[::step, ::step], NORTH_UP @ Affine.scale(step))
    check(tmp_path / "bands")
    assert "4 bands (blue, green, nir, red)" in run.heard


def test_two_pictures_of_one_ground_train_together_but_are_not_one_map(run, check, tmp_path):
    august = [str(write_raster(tmp_path / "august.tif", halves() + 1))]
    with pytest.raises(ImageError, match=r"image\.tif and august\.tif cover the same ground"):
        check(more_images=august)
    run(
        "train",
        image=tmp_path / "image.tif",
        more_images=august,
        samples=tmp_path / "clicks.gpkg",
        output=tmp_path / "m",
    )
    assert "bright 2, dark 2" in run.heard


def test_scale_and_offset_are_applied_but_not_for_models_that_never_saw_them(run, check, tmp_path, stored_models):
    def tagged(name, values, scale, offset):
        with rasterio.open(write_raster(tmp_path / name, values), "r+") as dataset:
            dataset.scales, dataset.offsets = [scale] * 3, [offset] * 3
        return tmp_path / name

    check(tagged("old.tif", halves(3, "uint16"), 0.001, 0), model=tmp_path / "m.ccmodel")
    new = tagged("new.tif", halves(3, "uint16") + 1000, 0.001, -1)
    for image, model in ((new, tmp_path / "m.ccmodel"), (tagged("raw.tif", halves(), 0.001, 5), stored_models[1])):
        run("classify", image=image, model=model, output=tmp_path / "m.gpkg")
        assert_halves(tmp_path / "m.gpkg", image)


def test_samples_in_a_local_crs_are_taken_as_they_are(run, check, tmp_path):
    site, other = (f'LOCAL_CS["{name}",LOCAL_DATUM["{name}",32767],UNIT["metre",1]]' for name in ("Site", "Plan"))
    image = write_raster(tmp_path / "site.tif", halves(), crs=site)
    check(image, two_clicks(tmp_path / "s.gpkg", crs=other))
    assert any("'Plan' and the custom CRS 'Site'" in text for text in run.heard.warnings)
    assert read_vector(tmp_path / "map.gpkg").fields["area_m2"].sum() == 48 * 64


@pytest.mark.parametrize(
    ("transform", "crs"),
    [
        (Affine(1e-5, 0, 179.99968, 0, -1e-5, -17), "EPSG:4326"),
        (Affine(1e-5, 0, 200, 0, -1e-5, 21), "EPSG:4326"),
        (Affine(1, 0, 20_037_476, 0, -1, -1_920_000), "EPSG:3857"),
        (Affine(1, 0, 819_420, 0, -1, 8_118_000), "EPSG:32760"),
        (Affine(1, 0, -32, 0, -1, 24), "EPSG:3031"),
    ],
    ids=["degrees-across-180", "degrees-to-360", "mercator-across-180", "utm-across-180", "south-pole"],
)
def test_samples_anywhere_on_the_globe(check, tmp_path, transform, crs):
    def in_degrees(shapes):
        moved = np.array([shapely.geometry.shape(transform_geom(crs, "EPSG:4326", shape)) for shape in shapes])
        return shapely.transform(moved, lambda xy: (xy + 180) % 360 - 180)

    image = write_raster(tmp_path / "far.tif", halves(), transform, crs)
    points = in_degrees(at_pixels([(10, 20), (50, 20)], transform))
    check(image, write_vector(tmp_path / "s.gpkg", points, "EPSG:4326", **{"class": ["dark", "bright"]}), like=image)


def test_the_samples_own_classes_give_codes_and_colours(tmp_path):
    path = write_vector(tmp_path / "s.gpkg", at_pixels([(1, 1)] * 2), layer="samples", **{"class": ["water", "grass"]})
    write_vector(path, at_pixels([(1, 1)]), layer="corrections", **{"class": ["grass"]})
    write_sheet(path, "classes", **{"class": ["water", "grass"], "code": [1, 7], "colour": ["#000001", "#000002"]})
    found = [tuple(vars(entry).values()) for entry in read_samples(SampleSource(str(path))).classes]
    assert found == [("grass", 7, "#000002"), ("water", 1, "#000001")]


def test_a_class_that_the_list_spells_otherwise_is_named_with_the_similar_name(run, check, tmp_path):
    (tmp_path / "classes.csv").write_text("class,code\ndarc,10\nbright,20\nwater,30\n")
    check(classes=tmp_path / "classes.csv")
    assert [text for text in run.heard.warnings if "'dark'" in text and "It lists 'darc', which" in text]


def test_refusals_of_layers_name_the_real_cause(tmp_path):
    point = {"type": "Feature", "geometry": {"type": "Point", "coordinates": ["8.1", "47"]}, "properties": {}}
    (tmp_path / "quoted.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [point]}))
    write_vector(tmp_path / "lone.shp", at_pixels([(1, 1)]), geometry_type="Point", name=["a"])
    (tmp_path / "lone.dbf").unlink()
    write_sheet(tmp_path / "notes.xlsx", remark=["wet"])
    write_vector(tmp_path / "empty.gpkg", [None], **{"class": ["a"]})
    for name, words in (
        ("quoted.geojson", 'coordinates in quotes, such as "8.1"'),
        ("lone.shp", "lacks its .dbf file"),
        ("notes.xlsx", "no columns named x and y"),
        ("empty.gpkg", "has a geometry that can be read"),
    ):
        with pytest.raises(SampleError, match=f"{name}.* {words}"):
            read_samples(SampleSource(str(tmp_path / name)))


def test_refusals_of_images_name_the_real_cause(tmp_path):
    rasterio.shutil.copy(write_raster(tmp_path / "moved.tif", halves()), tmp_path / "view.vrt", "VRT")
    (tmp_path / "moved.tif").unlink()
    zipped(tmp_path / "notes.zip", [two_clicks(tmp_path / "clicks.fgb")])
    (tmp_path / "photo.ecw").write_bytes(b"e\2\1\2" * 99)
    for name, words in (
        ("view.vrt", r"moved\.tif.*Put the missing file back"),
        ("clicks.fgb", "is a vector layer"),
        ("notes.zip", "holds no image"),
        ("photo.ecw", "Add it to QGIS"),
    ):
        with pytest.raises(ImageError, match=f"{name}.*{words}"):
            open_images(ImageSource((str(tmp_path / name),)))[0].fingerprint()


def test_titles_leave_secrets_and_temporary_names_out():
    assert title_of("PG:dbname=gis user=me password='a b' table=sites") == "PG:dbname=gis user=me  table=sites"
    assert title_of("/vsicurl/https://me:secret@example.org/a/image.tif?token=1/2") == "image.tif"
    assert title_of("/tmp/x/My points.as-in-qgis.gpkg") == "My points"
