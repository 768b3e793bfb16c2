"""OSA-CNN's patches and fusion, and IOCNN's seeds."""

import cv2
import numpy as np
import pytest
import shapely
from scipy import ndimage
from support import read_vector

from clickcover.engine.methods.bobic import Bobic
from clickcover.engine.methods.iocnn import Iocnn
from clickcover.engine.methods.settings import MethodSettings, RunSettings
from clickcover.engine.patches import axes, fusion
from clickcover.engine.patches.centres import centred, seeded
from clickcover.engine.segmentation.objects import Objects
from clickcover.engine.segmentation.segmented_image import SegmentedImage
from clickcover.engine.segmentation.settings import SegmentationSettings


def _patches(mask):
    labels = mask.astype(np.int32)
    width = axes.widths(labels)
    skeleton = axes.main_axes(labels, width)
    centres, counts = axes.axis_patches(labels, width, skeleton)
    centres = centres[1, : counts[1]]
    return centres, 2 * width[tuple(centres.T)], skeleton


def test_a_bar_gets_five_squares_of_its_width_along_its_middle():
    mask = np.zeros((40, 140), bool)
    mask[10:21, 10:130] = True
    centres, sides, skeleton = _patches(mask)
    assert list(centres[:, 0]) == [15] * 5 and list(sides) == [12] * 5
    assert np.diff(np.sort(centres[:, 1])).min() >= 0.7 * 12 and skeleton[15, 20:120].all()


def test_a_disc_gets_one_square_of_its_diameter_at_its_centre():
    centres, sides, _ = _patches(np.hypot(*(np.indices((61, 61)) - 30)) <= 20)
    assert len(centres) == 1 and np.abs(centres[0] - 30).max() <= 1 and sides[0] == pytest.approx(40, abs=3)


def test_a_fork_gets_its_widest_patch_at_the_junction_and_one_on_each_arm():
    rows, columns = np.indices((90, 90))
    tips = [(45, 26), (29, 55), (61, 55)]
    fork = shapely.MultiLineString([[(45, 45), tip] for tip in tips]).buffer(6)
    centres, sides, _ = _patches(shapely.contains_xy(fork, rows, columns))
    assert np.abs(centres[0] - 45).max() <= 3 and list(sides) == sorted(sides, reverse=True)
    far = centres[np.hypot(*(centres - 45).T) > 8]
    assert {int(np.argmin(np.hypot(*(np.array(tips) - centre).T))) for centre in far} == {0, 1, 2}


def test_a_burr_is_pruned_and_a_thin_object_still_gets_a_patch():
    mask = np.zeros((40, 100), bool)
    mask[10:25, 5:95] = mask[7:10, 48:53] = True
    assert not _patches(mask)[2][:14].any()
    assert len(_patches(np.pad(np.ones((1, 30), bool), 2))[0]) == 1


def test_the_three_rules_and_the_vote_on_four_patches():
    """As in the paper's Fig. 7: two trusted fine results, one agreement, and one coarse result that wins."""
    fine = np.array([[0.92, 0.05, 0.03], [0.95, 0.03, 0.02], [0.6, 0.3, 0.1], [0.2, 0.3, 0.5]])
    coarse = np.array([[0.01, 0.98, 0.01], [0.01, 0.01, 0.98], [0.8, 0.1, 0.1], [0.1, 0.8, 0.1]])
    fused = fusion.fuse_scales(fine, coarse, 0.9)
    assert np.array_equal(fused, [*fine[:3], coarse[3]])
    assert fusion.vote(fused[None], np.array([4])).argmax() == 0
    assert fusion.fuse_scales(np.array([0.7, 0.3]), np.array([0.4, 0.6]), 0.9).argmax() == 0
    assert np.array_equal(fusion.fuse_scales(fine, coarse, 0.95), [coarse[0], fine[1], fine[2], coarse[3]])


def test_votes_beat_means_and_padding_has_none():
    patches = np.array([[[0.51, 0.49], [0.51, 0.49], [0.0, 1.0], [0.0, 1.0], [0.0, 1.0]]])
    assert [int(fusion.vote(patches, np.array([count])).argmax()) for count in (3, 4, 5)] == [0, 1, 1]


def test_an_overruled_mean_is_replaced_by_the_shares_of_the_votes():
    patches, three = np.array([[[0.4, 0.3, 0.3], [0.4, 0.3, 0.3], [0.1, 0.0, 0.9]]]), np.array([3])
    assert fusion.vote(patches, three)[0] == pytest.approx(np.array([2 + 0.3, 0 + 0.2, 1 + 0.5]) / 4)
    assert fusion.vote(patches, three, shares=False)[0] == pytest.approx([0.5, 0.2, 0.3])
    assert fusion.vote(patches[:, 1:], np.array([2]))[0] == pytest.approx([0.25, 0.15, 0.6])


def test_widths_are_exact_on_one_thread():
    mask, threads = (
        ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(321, 333)), 5) > 0,
        cv2.getNumThreads(),
    )
    interior = ndimage.binary_erosion(mask) | ndimage.binary_erosion(~mask)
    cv2.setNumThreads(1)
    try:
        found = axes.widths(mask.astype(np.int32) + 1)
    finally:
        cv2.setNumThreads(threads)
    assert np.array_equal(found, ndimage.distance_transform_edt(interior).astype(np.float32) + 1)


@pytest.mark.parametrize(("kind", "effort", "side"), [(Bobic, "quick", 32), (Iocnn, "published", 150)])
def test_a_new_model_s_patches_are_the_image_s_own_pixels(kind, effort, side):
    pixels, roles = np.random.default_rng(0).integers(0, 256, (181, 181, 3), np.uint8), ["red", "green", "blue"]
    segments = np.ones((181, 181), np.int32)
    segments[88:93, 88:93] = 2
    image, top = SegmentedImage(pixels, segments > 0, segments, roles, None), 91 - side // 2
    old = MethodSettings(effort=effort)
    for settings, sharp in ((old, False), (kind.adapt(old, ()), True)):
        method = kind(settings, roles, 2, RunSettings(device="cpu"))
        patch = method.examples(image, method.features(image), np.array([2])).views[0][0, 0]
        assert np.array_equal(patch.transpose(1, 2, 0), pixels[top : top + side, top : top + side]) == sharp


def test_inside_points_and_seeds():
    labels = np.ones((60, 200), np.int32)
    labels[10:50, 80:120] = 2
    objects, chosen = Objects(labels, np.zeros((60, 200, 1), np.uint8), SegmentationSettings()), np.array([1, 2])
    for inside, owner in ((False, 2), (True, 1)):
        assert labels[tuple(centred(objects, chosen, [8], inside).centres[0, 0].astype(int))] == owner
    placement = seeded(objects, chosen, 100, 5)
    assert list(placement.counts) == [4, 1] and np.ptp(placement.centres[0, :4, 1]) > 120


def test_axes_and_patches_as_layers(run, scene, tmp_path):
    run("segment", image=scene.image, output=tmp_path / "o.gpkg", object_size=25)
    count = run(
        "patches", image=scene.image, segments=tmp_path / "o.gpkg", output=tmp_path / "p.gpkg", axes=tmp_path / "a.gpkg"
    )["patches"]
    objects, squares, lines = (read_vector(tmp_path / f"{name}.gpkg") for name in "opa")
    assert len(objects.shapes) < count == len(squares.shapes) and squares.fields["rank"].max() == 5
    assert shapely.contains(objects.shapes[squares.fields["object"] - 1], shapely.centroid(squares.shapes)).all()
    assert np.allclose(shapely.area(squares.shapes), (squares.fields["side_px"] / 2) ** 2)
    assert (
        len(lines.shapes) > len(objects.shapes) / 2
        and shapely.contains(objects.shapes[lines.fields["object"] - 1], lines.shapes).all()
    )
