import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from clickcover.engine.cartography.borders import CELL, HALO, MAX_BLUR, decide_borders, keep_clicks

SURE = np.array([[0.5, 0.5], [0.9, 0.1], [0.1, 0.9]], np.float32)


def test_a_border_moves_from_the_objects_edge_to_the_images():
    columns = np.tile(np.arange(64), (48, 1))
    segments = np.where(columns < 34, 1, 2).astype(np.int32)
    pixels = np.where(columns < 32, 40, 200).astype(np.uint8)[..., None]
    assert np.array_equal(decide_borders(segments, SURE, pixels, MAX_BLUR), np.where(columns < 32, 1, 2))
    assert np.array_equal(decide_borders(segments, SURE, None, MAX_BLUR), segments)


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_a_window_with_its_halo_gives_what_the_whole_image_does(seed, bands):
    random = np.random.default_rng(seed)
    segments = random.integers(0, 30, (20, 20), np.int32).repeat(7, 0).repeat(7, 1)
    probabilities, pixels = random.dirichlet(np.ones(3), 30), random.integers(0, 255, (140, 140, bands), np.uint8)
    window = np.s_[3 * CELL : 123, CELL:115]
    whole = decide_borders(segments, probabilities, pixels, MAX_BLUR)
    part = decide_borders(segments[window].copy(), probabilities, pixels[window].copy(), MAX_BLUR)
    assert np.array_equal(whole > 0, segments > 0)
    assert np.array_equal(part[HALO:-HALO, HALO:-HALO], whole[window][HALO:-HALO, HALO:-HALO])


def test_clicks_side_by_side_each_keep_their_class_and_void_stays_void():
    classes = np.ones((9, 9), np.int32)
    classes[:, :3] = 0
    keep_clicks(classes, np.array([[4, 3, 2], [4, 4, 3], [4, 5, 1], [0, 0, 2]]))
    assert classes[4, 3:6].tolist() == [2, 3, 1] and not classes[:, :3].any()
