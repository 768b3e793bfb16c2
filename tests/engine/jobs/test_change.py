import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from rasterio import warp
from support import UTM, read_vector, write_raster, write_vector

from clickcover.common.errors import ClickCoverError
from clickcover.engine.analysis.change import without_slivers


def _dates():
    """A lake whose shore is drawn two pixels off, a house built across a block's edge, and a wood felled."""
    rows, columns = np.indices((120, 1100))
    before, after = (1 + (np.hypot(rows - 60 - shift, columns - 300 - shift) < 40).astype(np.uint8) for shift in (0, 2))
    after[20:40, 1010:1040], before[70:100, 500:550] = 3, 4
    return before, after


@pytest.fixture
def maps(tmp_path):
    return {
        date: write_raster(tmp_path / f"{date}.tif", classes)
        for date, classes in zip(("before", "after"), _dates(), strict=True)
    }


def _found(path):
    fields = read_vector(path, path.stem).fields
    return sorted(zip(fields["from"], fields["to"], fields["area_m2"].round(-1), strict=True))


def test_change_is_found_and_slivers_are_not(run, maps, tmp_path):
    files = {"output": tmp_path / "change.gpkg", "table": tmp_path / "matrix.csv", "report": tmp_path / "page.html"}
    result = run("change", **maps, **files)
    assert _found(files["output"]) == [("1", "3", 600), ("4", "1", 1500)]
    matrix, index = np.array(result["matrix"]), result["classes"].index
    assert (matrix[index("1"), index("3")], result["hectares"], matrix.sum()) == pytest.approx((0.06, 0.21, 13.2), 2e-3)
    assert files["table"].read_text("utf-8").splitlines()[-1].startswith("4,0.15")
    assert "0.1501" in files["report"].read_text("utf-8")
    assert run("change", **maps, output=files["output"], sliver_width=0)["patches"] > 2
    assert run("change", **maps, output=files["output"], min_area=1000)["patches"] == 1


def test_finished_maps_know_their_pixels(run, maps, tmp_path):
    for path in maps.values():
        run("finish", map=path, output=path.with_suffix(".gpkg"))
    finished = {date: path.with_suffix(".gpkg") for date, path in maps.items()}
    run("change", **finished, output=tmp_path / "change.gpkg")
    assert "Differences up to 2 m wide" in run.heard
    assert [found_row[:2] for found_row in _found(tmp_path / "change.gpkg")] == [("1", "3"), ("4", "1")]


def test_drawn_polygons_in_two_systems_are_matched_by_name(run, tmp_path):
    def boxes(*edges):
        return [shapely.box(500_000 + west, 5_300_000, 500_000 + east, 5_300_050) for west, east in edges]

    before = write_vector(tmp_path / "a.gpkg", boxes((0, 40), (40, 100)), **{"class": ["Wood", "<b>field"]})
    later = boxes((0, 40.6), (40.6, 80), (80, 140))
    degrees = shapely.transform(later, lambda xy: np.column_stack(warp.transform(UTM, "EPSG:4326", *xy.T)))
    after = write_vector(tmp_path / "b.gpkg", degrees, "EPSG:4326", use=["wood", "<b>field", "car park"])
    output, report = tmp_path / "change.gpkg", tmp_path / "page.html"
    run("change", before=before, after=after, after_field="use", output=output, report=report)
    assert _found(output) == [("<b>field", "car park", 1000)]
    assert "<b>field" not in report.read_text("utf-8")


def test_no_change_is_an_empty_layer_and_no_common_ground_an_error(run, maps, tmp_path):
    files = {"output": tmp_path / "change.gpkg", "report": tmp_path / "page.html"}
    assert run("change", before=maps["after"], after=maps["after"], **files)["hectares"] == 0
    assert _found(files["output"]) == []
    far = write_raster(tmp_path / "far.tif", _dates()[0], crs="EPSG:32633")
    with pytest.raises(ClickCoverError, match=r"far.tif and after.tif have no ground in common"):
        run("change", before=far, after=maps["after"], **files)


@given(st.integers(0, 5), st.integers(1, 8), st.integers(1, 8))
def test_a_rectangle_stays_whole_or_goes_whole(width, rows, columns):
    codes = np.zeros((12, 12), np.int32)
    codes[2 : 2 + rows, 3 : 3 + columns] = 7
    assert np.array_equal(without_slivers(codes, width), codes * (min(rows, columns) > width))
