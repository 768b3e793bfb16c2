"""Every method, through the worker."""

import numpy as np
import pytest
import rasterio
from support import accuracy, assert_halves, at_pixels, halves, read_vector, two_clicks, write_raster, write_vector

from clickcover.common.errors import OptionError
from clickcover.engine.io import model_file
from clickcover.runtime.commands.shared_options import METHODS

NETWORKS = ["tuned", "osa-cnn", "bobic", "iocnn", "mcnn", "emmcnn"]


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_method_learns_and_its_saved_model_gives_the_same_map(run, scene, tmp_path, method):
    files = {"model": tmp_path / "m.ccmodel", "report": tmp_path / "r.html"}
    result = run(
        "map", image=scene.image, samples=scene.clicks, method=method, steps=100, output=tmp_path / "a.gpkg", **files
    )
    assert accuracy(tmp_path / "a.gpkg", scene) > 0.78 and result["accuracy"] > 0.6
    if method in NETWORKS:
        assert "steps will take about" in run.heard and "Training starts from" in run.heard
        assert np.mean(run.heard.losses[-5:]) < 0.7 * run.heard.losses[0]
    assert files["report"].read_text("utf-8").count("data:image/png") == 1
    run("classify", image=scene.image, model=files["model"], output=tmp_path / "b.gpkg")
    assert np.array_equal(*(read_vector(tmp_path / name).fields["confidence"] for name in ("a.gpkg", "b.gpkg")))


@pytest.mark.parametrize("bands", [1, 9])
@pytest.mark.parametrize("method", METHODS[1:])
def test_a_method_takes_any_bands_and_one_sample_per_class(run, tmp_path, method, bands):
    image = write_raster(tmp_path / "image.tif", halves(bands, "uint16"))
    run("map", image=image, samples=two_clicks(tmp_path / "c.gpkg"), method=method, steps=3, output=tmp_path / "m.gpkg")
    fields = read_vector(tmp_path / "m.gpkg").fields
    assert (
        sorted(fields["class"][fields["source"] == "clicked"]) == ["bright", "dark"]
        and np.isfinite(fields["confidence"]).all()
    )
    assert "accuracy: n/a" in run.heard and ("near-infrared" in run.heard) == (method in ("iocnn", "emmcnn"))


@pytest.mark.parametrize("method", NETWORKS[1:])
def test_published_effort_runs_for_a_few_steps(run, tmp_path, method):
    image = write_raster(tmp_path / "image.tif", halves(3))
    options = {"method": method, "effort": "published", "steps": 2, "segmenter": "slic", "object_size": 28}
    run(
        "map",
        image=image,
        samples=two_clicks(tmp_path / "c.gpkg"),
        output=tmp_path / "m.gpkg",
        model=tmp_path / "m.ccmodel",
        **options,
    )
    assert len(run.heard.losses) == 2 and "from scratch" in run.heard
    assert any("ImageNet" in text for text in run.heard.warnings) == (method in ("osa-cnn", "iocnn"))
    weights = sum(array.size for array in model_file.read_parts(tmp_path / "m.ccmodel")[1].values())
    assert weights > {"osa-cnn": 5.6e6, "bobic": 8e6, "iocnn": 23.7e6, "mcnn": 4e5, "emmcnn": 6e5}[method]


def test_the_ablation_switches_each_change_the_model_or_the_map(run, scene, tmp_path):
    with rasterio.open(scene.image) as source:
        extent = [source.bounds.left + 20, source.bounds.bottom + 60, source.bounds.left + 110, source.bounds.top - 40]
    seen = set()
    for switch in ("inside_point", "squeeze_excitation", "two_scales", "axis_patches", "voting"):
        run(
            "map",
            image=scene.image,
            samples=scene.clicks,
            method="osa-cnn",
            steps=6,
            extent=extent,
            output=tmp_path / "m.gpkg",
            **{switch: False},
        )
        seen.add(read_vector(tmp_path / "m.gpkg").fields["confidence"].tobytes())
    assert len(seen) == 5


def test_seeded_networks_repeat(run, tmp_path):
    image, clicks = write_raster(tmp_path / "image.tif", halves()), two_clicks(tmp_path / "c.gpkg")
    for name, seed in (("a", 3), ("b", 3), ("c", 4)):
        run(
            "train",
            image=image,
            samples=clicks,
            method="tuned",
            steps=6,
            seed=seed,
            device="cpu",
            output=tmp_path / name,
        )
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() != (tmp_path / "c").read_bytes()


def test_a_network_can_be_checked_on_all_folds(run, scene, tmp_path):
    held = []
    for all_folds in (False, True):
        run(
            "train",
            image=scene.image,
            samples=scene.clicks,
            method="bobic",
            steps=2,
            all_folds=all_folds,
            output=tmp_path / "m",
        )
        held.append(int(run.heard.lines[-1].split(" on ")[1].split()[0]))
    assert held[1] > 3 * held[0]


@pytest.mark.parametrize("method", ["fast", "obia-svm", "bobic"])
def test_continuing_from_a_model_with_a_new_class(run, tmp_path, method):
    values = halves()
    first = write_raster(tmp_path / "first.tif", values)
    common = {"method": method, "steps": 60, "segmenter": "slic", "object_size": 8}
    places = [(column, row) for column in (4, 26, 38, 58) for row in (6, 24, 42)]
    clicks = write_vector(tmp_path / "a.gpkg", at_pixels(places), **{"class": ["dark"] * 6 + ["bright"] * 6})
    run("train", image=first, samples=clicks, output=tmp_path / "m.ccmodel", **common)
    values += 1  # another day
    values[0, 32:, :16] = 90
    second = write_raster(tmp_path / "second.tif", values)
    more = write_vector(
        tmp_path / "b.gpkg",
        at_pixels([(4, 36), (12, 44), (24, 10), (50, 30)]),
        **{"class": ["Awning", "Awning", "DARK", "bright"]},
    )
    result = run(
        "map",
        image=second,
        samples=more,
        start_model=tmp_path / "m.ccmodel",
        steps=40,
        output=tmp_path / "second.gpkg",
        model=tmp_path / "n.ccmodel",
    )
    assert [entry["name"] for entry in result["_classes"]] == [
        "bright",
        "dark",
        "Awning",
    ] and "from scratch" not in run.heard
    assert f"its method '{method}'" in run.heard and "Awning" in read_vector(tmp_path / "second.gpkg").fields["class"]
    if method == "fast":
        run("classify", image=first, model=tmp_path / "n.ccmodel", output=tmp_path / "first.gpkg")
        assert_halves(tmp_path / "first.gpkg", first, ("dark", "bright"))


def test_a_device_that_is_absent_is_named(run, scene, tmp_path):
    import torch

    absent = "cuda" if torch.backends.mps.is_available() else "mps"
    with pytest.raises(OptionError, match=f"The device '{absent}' cannot be used"):
        run("train", image=scene.image, samples=scene.clicks, device=absent, output=tmp_path / "m")
