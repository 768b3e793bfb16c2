"""What OSA-CNN looks at, and that the panel shows the same."""

import numpy as np
import pytest
import shapely
from support import read_vector

from clickcover.engine.methods import class_for
from clickcover.engine.methods.osa_cnn import OsaCnn
from clickcover.engine.methods.settings import MethodSettings, RunSettings
from clickcover.engine.patches.pooling import patch_means
from clickcover.engine.segmentation.segmented_image import SegmentedImage


def test_patch_means_by_hand():
    cells = np.arange(20, dtype=np.float32).reshape(4, 5, 1) ** 2
    centres, sides = np.array([[4, 8], [4, 6], [0, 0]]), np.array([12, 1, 12])
    whole_cells, between, at_the_corner = patch_means(cells, 4, centres, sides)[:, 0]
    assert whole_cells == pytest.approx(cells[:3, 1:4].mean()) and between == pytest.approx((36 + 49) / 2)
    assert at_the_corner == pytest.approx(cells[:2, :2].mean())
    ramp = np.indices((201, 201), np.float32)[1][..., None]
    assert patch_means(ramp, 1, np.array([[100, 90]]), np.array([151]))[0, 0] == pytest.approx(90, abs=1)


def test_it_trains_on_the_patch_at_the_click_and_tests_those_on_the_axis():
    pixels, segments = np.zeros((60, 200, 3), np.uint8), np.ones((60, 200), np.int32)
    segments[20:40, 10:190], pixels[22:29, 180:187] = 2, 200
    roles = ["red", "green", "blue"]
    settings = OsaCnn.adapt(MethodSettings("osa-cnn", "published", two_scales=False), ())
    method = class_for(settings)(settings, roles, 2, RunSettings(device="cpu"))
    image = SegmentedImage(pixels, segments > 0, segments, roles, None)
    examples = method.examples_at(image, method.features(image), np.array([2]), np.array([[22, 183]]))
    (trained,) = method.training_views(examples)
    assert trained[0, :, 60:].min() == 200 and examples.counts[0] == 5 and examples.views[0].max() == 0


def test_the_panel_shows_its_objects_and_patches(run, scene, tmp_path):
    run("map", image=scene.image, samples=scene.clicks, method="osa-cnn", steps=2, output=tmp_path / "m.gpkg")
    run("patches", image=scene.image, output=tmp_path / "p.gpkg")
    setup = {"image": str(scene.image)}
    shown, mapped = read_vector(run("panel.open", setup=setup)["outlines"]), read_vector(tmp_path / "m.gpkg")
    assert {shape.normalize() for shape in shown.shapes} == {shape.normalize() for shape in mapped.shapes}
    squares = read_vector(tmp_path / "p.gpkg").shapes
    for shape in shown.shapes[::100]:
        point = shape.point_on_surface()
        drawn = shapely.from_wkt(run("panel.axis", setup=setup, point=[point.x, point.y])["patches"])
        inside_squares = squares[shapely.contains(shape, shapely.centroid(squares))]
        assert np.allclose([line.bounds for line in drawn.geoms], shapely.bounds(inside_squares), rtol=0, atol=1e-3)
