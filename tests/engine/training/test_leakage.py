"""No estimate sees its own answers, also when training goes on from a model."""

import numpy as np
import pytest
import rasterio
from affine import Affine
from support import read_vector, write_raster, write_vector

from clickcover.engine.training.leakage import already_seen


@pytest.mark.parametrize(("method", "cropped"), [("fast", False), ("fast", True), ("bobic", False)])
def test_shuffled_labels_stay_at_chance_when_the_start_model_knows_them(run, scene, tmp_path, method, cropped):
    clicks, image = read_vector(scene.clicks), scene.image
    shuffled = {"class": list(np.random.default_rng(0).permutation(clicks.fields["class"]))}
    options = {"samples": write_vector(tmp_path / "s.gpkg", clicks.shapes, **shuffled), "steps": 300}
    run("train", image=image, method=method, segmenter="slic", output=tmp_path / "first", **options)
    if cropped:
        with rasterio.open(image) as source:
            values, transform = source.read()[:, 32:, 32:], source.transform @ Affine.translation(32, 32)
            image = write_raster(tmp_path / "crop.tif", values, transform, descriptions=source.descriptions)
    result = run("train", image=image, start_model=tmp_path / "first", output=tmp_path / "second", **options)
    assert result["accuracy"] < 0.45 and "estimated without it" in run.heard


def test_other_samples_on_another_image_are_not_taken_for_seen():
    earlier, clicks = np.random.default_rng(0).integers(0, (1000, 1000, 5), (2, 200, 3))
    assert not already_seen(clicks, earlier, same_image=False).any()
    assert already_seen(earlier + np.array([70, -300, 0]), earlier, same_image=False).all()
    beside = np.vstack([earlier[:5] + np.array([3, 4, 0]), [[2000, 2000, 0]]])
    assert already_seen(beside, earlier, same_image=True).tolist() == [True] * 5 + [False]
