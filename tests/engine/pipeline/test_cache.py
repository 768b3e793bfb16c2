"""Cached tiles are good for as long as the code gives the same results."""

import numpy as np
import pytest

from clickcover.common.cache import RESULTS_VERSION
from clickcover.engine.core.stretch import Stretch
from clickcover.engine.methods.fast import Fast
from clickcover.engine.methods.settings import MethodSettings, RunSettings
from clickcover.engine.pipeline.tiling.cache import RunLengths, TileCache
from clickcover.engine.segmentation.segmented_image import SegmentedImage
from clickcover.engine.segmentation.segmenters import segment
from clickcover.engine.segmentation.settings import SegmentationSettings

# The count of objects, the sum of their ids, the table's width, and the mean size of its statistics and the rest.
RECORDED = {1: (68, 316721, 534, 1.784, 4.177)}


def test_an_entry_that_a_power_cut_left_short_or_blank_counts_as_missing(tmp_path):
    cache, image = TileCache(tmp_path), np.arange(12, dtype=np.int32).reshape(3, 4) // 2
    cache.save("tile", RunLengths.of(image))
    assert np.array_equal(cache.load("tile", RunLengths).image(), image)
    (path,) = tmp_path.iterdir()
    whole = path.read_bytes()
    for kept in range(len(whole)):
        for length in (kept, len(whole)):
            path.write_bytes(whole[:kept].ljust(length, b"\0"))
            assert cache.load("tile", RunLengths) is None


def test_results_change_only_with_their_version():
    generator, roles = np.random.default_rng(0), ["red", "green", "blue"]
    fields = generator.integers(0, 220, (7, 9, 3)).repeat(13, axis=0).repeat(11, axis=1)
    pixels = (fields + generator.integers(0, 36, fields.shape)).astype(np.uint8)
    valid = np.ones(pixels.shape[:2], bool)
    segments = segment(pixels, valid, SegmentationSettings())
    image = SegmentedImage(pixels, valid, segments, roles, Stretch((0,) * 3, (255,) * 3))
    table = np.abs(Fast(MethodSettings(), roles, 2, RunSettings("cpu")).features(image).astype(float))
    advice = "Results have changed: raise RESULTS_VERSION, and record them here."
    assert (segments.max(), segments.sum(), table.shape[1]) == RECORDED[RESULTS_VERSION][:3], advice
    # The encoder's precision depends on the processor.
    means = table[:, :-464].mean(), table[:, -464:].mean()
    assert means == pytest.approx(RECORDED[RESULTS_VERSION][3:], rel=0.01), advice
