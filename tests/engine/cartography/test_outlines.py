"""Properties of tracing and stitching, for any mask and geotransform."""

import numpy as np
import pytest
import shapely
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from rasterio import features
from scipy import ndimage
from skimage.measure import label
from support import burnt, read_vector, write_raster

from clickcover.engine.cartography.outlines import Outlines
from clickcover.engine.core.grid import Box
from clickcover.engine.segmentation.connectivity import connected_components

label_images = arrays(
    np.int32, st.tuples(st.integers(1, 12), st.integers(1, 12)), elements=st.integers(0, 3), fill=st.nothing()
)
sides = st.floats(0.05, 30)
transforms = st.builds(
    lambda angle, across, down, flip: (
        Affine.translation(500_000, 5_300_000) @ Affine.rotation(angle) @ Affine.scale(across, down * flip)
    ),
    st.just(0) | st.floats(-180, 180),
    sides,
    sides,
    st.sampled_from([-1, 1]),
)


@given(label_images)
def test_pieces_are_those_of_scikit_image(labels):
    found, source = connected_components(labels)
    assert np.array_equal(found, label(labels, connectivity=1)) and np.array_equal(source[found], labels)


@settings(max_examples=300)
@given(label_images, transforms)
def test_outlines_are_a_valid_coverage_of_exactly_their_pixels(classes, transform):
    labels = connected_components(classes)[0]
    polygons = shapely.from_wkb(
        Outlines.trace(labels, Box(0, 0, *labels.shape)).wkb(transform).to_numpy(zero_copy_only=False)
    )
    assert len(polygons) == labels.max()
    if len(polygons):
        assert shapely.is_valid(polygons).all() and shapely.coverage_is_valid(polygons)
        assert np.array_equal(
            features.rasterize(zip(polygons, range(1, 999), strict=False), labels.shape, transform=transform), labels
        )


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(1, 420), st.integers(1, 420), st.sampled_from([0, 0.5, 3, 25]), transforms)
def test_segments_tile_exactly_the_valid_pixels(run, tmp_path_factory, seed, rows, columns, grain, transform):
    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("tiles")
    ground = ndimage.gaussian_filter(random.normal(size=(2, rows, columns)), (0, 3, 3)).astype(np.float32)
    holes = ndimage.gaussian_filter(random.normal(size=(rows, columns)), grain)
    valid = holes >= np.quantile(holes, 0.3 if grain else 0)
    image = write_raster(folder / "image.tif", np.where(valid, ground, np.nan), transform)
    run("segment", image=image, output=folder / "objects.gpkg", tile_size=128)
    layer = read_vector(folder / "objects.gpkg")
    assert shapely.is_valid(layer.shapes).all() and shapely.coverage_is_valid(layer.shapes)
    assert np.array_equal(burnt(layer, image), valid)
    assert shapely.area(layer.shapes).sum() == pytest.approx(valid.sum() * abs(transform.determinant), rel=1e-5)
    assert len(set(layer.fields["segment"])) == len(layer.shapes)
