"""Object features, each against an independent answer."""

import numpy as np
import pytest
import shapely
from scipy import ndimage
from skimage.feature import graycomatrix, graycoprops
from support import read_vector, write_raster, write_vector

from clickcover.engine.features.pooling import object_means
from clickcover.engine.features.shape import shape_features
from clickcover.engine.features.texture import texture_features


def test_glcm_and_gldv_against_scikit_image():
    random = np.random.default_rng(0)
    pixels = ndimage.uniform_filter(random.integers(0, 256, (30, 30)), 2).astype(np.uint8)
    labels = (np.hypot(*(np.indices((30, 30)) - 14)) < 11).astype(np.int32) + 1
    found = texture_features(labels, 2, pixels[..., None])
    for label in (1, 2):
        counts = graycomatrix(
            np.where(labels == label, pixels // 8, 32), [1], np.arange(4) * np.pi / 4, 33, symmetric=True
        )
        matrix = counts[:32, :32].sum(axis=3, keepdims=True)
        names = {
            "mean": "mean",
            "sd": "std",
            "contr": "contrast",
            "diss": "dissimilarity",
            "homog": "homogeneity",
            "asm": "ASM",
            "ent": "entropy",
            "corr": "correlation",
        }
        for ours, theirs in names.items():
            assert found[f"glcm_{ours}"][label] == pytest.approx(graycoprops(matrix, theirs)[0, 0])
        steps = np.bincount(np.abs(np.subtract(*np.indices((32, 32)))).ravel(), matrix.ravel()) / matrix.sum()
        expected = [
            steps @ np.arange(32),
            steps @ np.arange(32) ** 2,
            steps @ steps,
            -steps[steps > 0] @ np.log(steps[steps > 0]),
        ]
        assert [found[f"gldv_{name}"][label] for name in ("mean", "contr", "asm", "ent")] == pytest.approx(expected)


def test_shape_of_a_rectangle_and_a_disc():
    labels = np.zeros((100, 100), np.int32)
    labels[2:12, 5:45] = 1
    labels[np.hypot(*(np.indices((100, 100)) - 60)) < 30] = 2
    found = shape_features(labels, 2)
    expected = {
        "area_px": 400,
        "len_width": 4,
        "compact": 1,
        "border_idx": 1,
        "shape_idx": 1.25,
        "direction": 90,
        "rect_fit": 1,
        "asymmetry": 0.75,
    }
    assert {name: found[name][1] for name in expected} == pytest.approx(expected)
    assert found["roundness"][1] == pytest.approx(np.sqrt(np.pi / 2) - np.sqrt(np.pi / 4), abs=0.02)
    assert found["density"][1] == pytest.approx(20 / (1 + np.sqrt((40**2 + 10**2) / 12)))
    assert found["ellip_fit"][2] > 0.98 > 0.85 > found["ellip_fit"][1] and found["roundness"][2] < 0.05


def test_features_as_attributes_also_of_overlapping_polygons(run, tmp_path):
    values = np.random.default_rng(0).integers(100, 4000, (4, 40, 40)).astype(np.uint16)
    image = write_raster(tmp_path / "i.tif", values, descriptions=("blue", "green", "red", "nir"))
    boxes = [
        shapely.box(500_000, 5_299_980, 500_030, 5_300_000),
        shapely.box(500_005, 5_299_990, 500_010, 5_299_995),
        shapely.box(0, 0, 1, 1),
    ]
    run(
        "features",
        image=image,
        segments=write_vector(tmp_path / "o.gpkg", boxes, name=list("abc")),
        output=tmp_path / "f.shp",
    )
    fields = read_vector(tmp_path / "f.shp").fields
    for row, part in enumerate((values[:, :20, :30], values[:, 5:10, 5:10])):
        _, green, red, nir = means = part.mean(axis=(1, 2))
        expected = {
            "mean_red": red,
            "sd_nir": part[3].std(),
            "brightness": means.mean(),
            "ndvi": (nir - red) / (nir + red),
            "ndwi": (green - nir) / (green + nir),
            "area_px": part[0].size,
        }
        assert {name: fields[name][row] for name in expected} == pytest.approx(expected)
    assert list(fields["name"]) == list("abc") and np.isnan(fields["glcm_ent"][2]) and len(fields) == 1 + 12 + 11 + 12


def test_pooling_equals_enlarging_then_averaging():
    random = np.random.default_rng(0)
    coarse, labels = random.random((5, 7, 1)), random.integers(0, 6, (30, 47)).astype(np.int32)
    enlarged = ndimage.map_coordinates(coarse[..., 0], np.indices(labels.shape) / 8, order=1)
    assert np.allclose(object_means(coarse, 8, labels, 5)[:, 0], ndimage.mean(enlarged, labels, range(6)), atol=1e-5)


@pytest.mark.parametrize("kind", ["raster", "polygons"])
def test_objects_are_labelled_above_sixty_percent(run, tmp_path, kind):
    def strip(left, right, row=None):
        return shapely.box(
            500_000 + left, 5_299_990 if row is None else 5_299_999 - row, 500_000 + right, 5_300_000 - (row or 0)
        )

    reference = write_raster(tmp_path / "r.tif", np.repeat([[4, 9]], 10, axis=1).repeat(10, axis=0).astype(np.uint8))
    if kind == "polygons":
        reference = write_vector(tmp_path / "r.gpkg", [strip(0, 10), strip(0, 9), strip(10, 20)], code=[4, 4, 9])
    objects = write_vector(
        tmp_path / "o.gpkg", [strip(3, 13, 0), strip(4, 14, 1), strip(10, 20, 2), strip(15, 25, 3)], name=list("abcd")
    )
    assert run("label", segments=objects, reference=reference, output=tmp_path / "l.gpkg")["labelled"] == 2
    fields = read_vector(tmp_path / "l.gpkg").fields
    assert list(fields["class"]) == ["4", None, "9", None] and list(fields["purity"]) == [0.7, 0.6, 1, 0.5]
