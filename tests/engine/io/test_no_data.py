"""What counts as no data is what GDAL says, band by band, and no mosaic's gap is mapped."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from affine import Affine
from rasterio.vrt import WarpedVRT
from support import NORTH_UP, UTM, assert_halves, halves, two_clicks, write_raster

from clickcover.engine.io.image import ImageSource, open_images
from clickcover.engine.io.windows import measure_stretch, read_stretched


def opened(path):
    return open_images(ImageSource((str(path),)))[0]


def seen(path):
    image = opened(path)
    return read_stretched(image, image.grid.box, measure_stretch([image]))


def write_vrt(path, bands, size=(64, 48)):
    """Each band is its sources, as (file, band, left, top, width, height), and any further XML."""
    text = f'<VRTDataset rasterXSize="{size[0]}" rasterYSize="{size[1]}"><SRS>{UTM}</SRS>'
    text += f"<GeoTransform>{','.join(map(str, NORTH_UP.to_gdal()))}</GeoTransform>"
    for number, (sources, more) in enumerate(bands, 1):
        text += f'<VRTRasterBand band="{number}" dataType="Byte">{"".join(map(_source, sources))}{more}</VRTRasterBand>'
    path.write_text(text + "</VRTDataset>")
    return path


def _source(source):
    place = 'xOff="{}" yOff="{}" xSize="{}" ySize="{}"'.format(*source[2:])
    name = f'<SourceFilename relativeToVRT="1">{source[0]}</SourceFilename><SourceBand>{source[1]}</SourceBand>'
    return f"<SimpleSource>{name}<SrcRect {place}/><DstRect {place}/></SimpleSource>"


@pytest.mark.parametrize(("dtype", "nodata"), [("int16", -9999), ("uint16", 65535), ("int32", 0), ("float32", -9999.9)])
def test_one_band_s_holes_do_not_spoil_it_elsewhere(tmp_path, dtype, nodata):
    values, names = halves(4, dtype, 400, 900), ("red", "green", "blue", "height")
    clean, _ = seen(write_raster(tmp_path / "clean.tif", values, descriptions=names))
    values[3, :6] = nodata
    pixels, valid = seen(write_raster(tmp_path / "holes.tif", values, descriptions=names, nodata=nodata))
    assert valid.all() and np.abs(pixels[6:].astype(int) - clean[6:]).max() <= 1


def test_a_saturated_band_is_no_hole(tmp_path):
    values = halves()
    values[0, :6], values[:, 40:] = 255, 255
    pixels, valid = seen(write_raster(tmp_path / "photo.tif", values, nodata=255))
    assert (pixels[:6, :, 0] == 255).all() and valid[:40].all() and not valid[40:].any()


@pytest.fixture
def gap(tmp_path):
    """A mosaic without its lower right quarter, and where it has ground."""
    write_raster(tmp_path / "whole.tif", halves())
    tiles = [(0, 0, 32, 24), (32, 0, 32, 24), (0, 24, 32, 24)]
    valid = np.ones((48, 64), bool)
    valid[24:, 32:] = False
    return write_vrt(tmp_path / "gap.vrt", [([("whole.tif", n, *t) for t in tiles], "") for n in (1, 2, 3)]), valid


def test_ground_that_no_tile_covers_is_not_mapped(run, gap, tmp_path):
    run("map", image=gap[0], samples=two_clicks(tmp_path / "c.gpkg"), output=tmp_path / "m.gpkg")
    assert_halves(tmp_path / "m.gpkg", gap[0], valid=gap[1])


def test_a_gap_stays_one_in_another_vrt_and_when_resampled(gap, tmp_path):
    outer = write_vrt(tmp_path / "outer.vrt", [([("gap.vrt", n, 0, 0, 64, 48)], "") for n in (1, 2, 3)])
    assert np.array_equal(seen(outer)[1], gap[1])
    coarse = opened(gap[0]).resampled(2)
    assert np.array_equal(coarse.read(coarse.grid.box)[1], gap[1][::2, ::2])


def test_the_corners_of_a_warped_vrt_are_void(tmp_path):
    turned = write_raster(tmp_path / "turned.tif", halves(), NORTH_UP @ Affine.rotation(30))
    with rasterio.open(turned) as source, WarpedVRT(source) as warped:
        rasterio.shutil.copy(warped, tmp_path / "warped.vrt", "VRT")
        shown = warped.read(1) > 0
    assert shown.mean() < 0.6 and np.mean(seen(tmp_path / "warped.vrt")[1] == shown) > 0.995


def test_a_band_s_own_mask_and_own_extent_are_its_holes(tmp_path):
    write_raster(tmp_path / "whole.tif", halves())
    whole, upper = ("whole.tif", 1, 0, 0, 64, 48), ("whole.tif", 1, 0, 0, 64, 30)
    mask = f'<MaskBand><VRTRasterBand dataType="Byte">{_source(upper)}</VRTRasterBand></MaskBand>'
    image = opened(write_vrt(tmp_path / "stack.vrt", [([whole], ""), ([whole], mask), ([upper], "")]))
    values, valid = image.read(image.grid.box)
    assert valid.all() and np.isnan(values).sum(axis=(1, 2)).tolist() == [0, 18 * 64, 18 * 64]


def test_a_huge_void_image_costs_what_its_extent_does(run, tmp_path):
    layout = {"tiled": True, "blockxsize": 512, "blockysize": 512, "sparse_ok": True, "compress": "deflate"}
    path, side = tmp_path / "huge.tif", 200_000  # to search it all would take half an hour
    with rasterio.open(path, "w", "GTiff", side, side, 3, UTM, NORTH_UP, "uint8", 0, **layout) as huge:
        huge.write(halves(), window=rasterio.windows.Window(0, 0, 64, 48))
    extent = [500_000, 5_299_952, 500_064, 5_300_000]
    run("map", image=path, samples=two_clicks(tmp_path / "c.gpkg"), extent=extent, output=tmp_path / "m.gpkg")
    assert_halves(tmp_path / "m.gpkg", write_raster(tmp_path / "small.tif", halves()))
