"""Choosing an encoder, DINOv2 in maps and models, and its features in the panel."""

import importlib.util
import subprocess
import sys

import numpy as np
import pyogrio
import pytest
import shapely
from support import accuracy, assert_halves, halves, pixels_of, two_clicks, write_raster

from clickcover.common import weights
from clickcover.common.cache import RESULTS_VERSION
from clickcover.common.errors import ModelError, OptionError, WeightsError
from clickcover.common.folders import ROOT
from clickcover.engine import jobs
from clickcover.engine.core import devices, feedback
from clickcover.engine.core.grid import Box
from clickcover.engine.core.stretch import Stretch
from clickcover.engine.features.context import colour_columns, context_features, object_sizes
from clickcover.engine.io import model_file
from clickcover.engine.io.image import ImageSource
from clickcover.engine.labelling import suggestions
from clickcover.engine.labelling.session import Session
from clickcover.engine.methods.encoders import BEST, dinov2_network
from clickcover.engine.methods.encoders.choice import choose_encoders
from clickcover.engine.methods.fast import Fast
from clickcover.engine.methods.settings import MethodSettings, RunSettings
from clickcover.engine.methods.tabular import FeatureRows
from clickcover.engine.pipeline.model.storage import load_model
from clickcover.engine.pipeline.tiling.plan import TilingSettings
from clickcover.engine.segmentation.segmented_image import Place, SegmentedImage
from clickcover.engine.training.training_set import TrainingSet
from clickcover.models import eight_bit

pytestmark = pytest.mark.skipif(not weights.is_present("dinov2"), reason="The set-up has not fetched DINOv2.")
BOTH, RGB = ("light", "dinov2"), ["red", "green", "blue"]
STORED = ROOT / "tests" / "data" / "format-3-fast-dinov2.ccmodel"
# The mean size of the features of `fields`, and their spread between objects.
RECORDED = {1: (1.2483, 0.4915)}


@pytest.fixture(autouse=True)
def said(monkeypatch):
    monkeypatch.delenv("CLICKCOVER_ENCODER")
    texts = []
    feedback.send_to(lambda message: texts.append(f"{message['type']}: {message.get('text')}"))
    yield texts
    feedback.send_to(lambda _: None)


@pytest.fixture
def no_weights(tmp_path, monkeypatch):
    monkeypatch.setenv("CLICKCOVER_HOME", str(tmp_path / "home"))
    monkeypatch.delenv(weights.FOLDER_VARIABLE, raising=False)


@pytest.fixture
def encoded(tmp_path, monkeypatch):
    """The shapes of the windows that DINOv2 runs on, starting from an empty cache."""
    monkeypatch.setenv("CLICKCOVER_CACHE", str(tmp_path / "cache"))
    shapes, tokens = [], dinov2_network.tokens
    monkeypatch.setattr(dinov2_network, "tokens", lambda *given: shapes.append(given[0].shape) or tokens(*given))
    return shapes


def fields(rows=5, columns=40):
    """Squares of 12 pixels, each of one colour and each an object."""
    generator = np.random.default_rng(0)
    pixels = generator.integers(0, 256, (rows, columns, 3), np.uint8).repeat(12, axis=0).repeat(12, axis=1)
    segments = np.arange(1, rows * columns + 1, dtype=np.int32).reshape(rows, -1).repeat(12, axis=0).repeat(12, axis=1)
    return SegmentedImage(pixels, segments > 0, segments, RGB, Stretch((0,) * 3, (255,) * 3))


def clicks_of(scene):
    _, _, wkb, (codes,) = pyogrio.raw.read(scene.clicks, columns=["code"])
    return shapely.get_coordinates(shapely.from_wkb(wkb)), codes - 1


def test_auto_goes_by_the_size_and_the_device_and_says_why(said, monkeypatch):
    assert choose_encoders("auto", 8_000_000, "cpu") == BOTH and "Encoder: dinov2, because the image has 8 " in said[-1]
    assert choose_encoders("auto", 8_100_000, "cpu") == ("light",) and "light, because no GPU is used" in said[-1]
    assert choose_encoders("dinov2", 10**9, "cpu") == BOTH and choose_encoders("light", 1, "cpu") == ("light",)
    monkeypatch.setattr(devices, "gpu", lambda name: devices.Device("cuda", "a GPU"))
    assert choose_encoders("auto", 10**9, "cuda") == BOTH and "because a GPU is used" in said[-1]


def test_the_environment_overrules_auto_but_not_the_option(monkeypatch):
    monkeypatch.setenv("CLICKCOVER_ENCODER", "Light")
    assert choose_encoders("auto", 1, "cpu") == ("light",) and choose_encoders("dinov2", 1, "cpu") == BOTH
    monkeypatch.setenv("CLICKCOVER_ENCODER", "heavy")
    with pytest.raises(OptionError, match="CLICKCOVER_ENCODER is 'heavy'"):
        choose_encoders("auto", 1, "cpu")


def test_without_the_weights_auto_warns_and_all_that_needs_them_names_the_remedy(no_weights, said, tmp_path):
    image, output = write_raster(tmp_path / "image.tif", halves()), tmp_path / "map.gpkg"
    files = {"image": image, "samples": two_clicks(tmp_path / "clicks.gpkg"), "output": output}
    with pytest.raises(WeightsError, match=r"'dinov2' cannot be used.*download --models dinov2"):
        jobs.run("map", {**files, "encoder": "dinov2"})
    with pytest.raises(WeightsError, match=rf"{STORED.name} was trained with DINOv2.*download --models dinov2"):
        jobs.run("classify", {"image": image, "model": STORED, "output": output})
    assert not output.exists()
    jobs.run("map", files)
    assert_halves(output, image)
    assert any(text.startswith("warning: Only the light encoder") and "download --models" in text for text in said)
    assert Session(ImageSource((str(image),)), TilingSettings()).wanted_second is None


def test_without_transformers_auto_warns(said, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None if name == "transformers" else find(name))
    assert choose_encoders("auto", 1, "cpu") == ("light",) and "needs the library 'transformers'" in said[-1]


def test_the_light_encoder_does_not_import_transformers(tmp_path):
    files = {"image": write_raster(tmp_path / "i.tif", halves()), "samples": two_clicks(tmp_path / "c.gpkg")}
    options = {name: str(path) for name, path in {**files, "output": tmp_path / "m.gpkg"}.items()}
    script = (
        "import runpy, sys; runpy.run_path(sys.argv[1])['import_package'](); from clickcover.engine import jobs;"
        f"jobs.run('map', {options | {'encoder': 'light'}!r});"
        "print('torch' in sys.modules, 'transformers' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, ROOT / "runtime" / "launch.py"]).split() == [
        b"True",
        b"False",
    ]


@pytest.mark.parametrize(
    ("change", "words"),
    [({"sha256": "0" * 64}, "other weights of DINOv2"), ({"name": "dinov9"}, "the encoder 'dinov9'")],
)
def test_a_model_of_other_weights_is_refused(tmp_path, change, words):
    description, arrays = model_file.read_parts(STORED)
    description["encoders"][1].update(change)
    model_file.write_parts(tmp_path / "other.ccmodel", description, arrays)
    with pytest.raises(ModelError, match=f"other.ccmodel was trained with {words}.*Update ClickCover"):
        load_model(tmp_path / "other.ccmodel", RunSettings())


@pytest.mark.parametrize(
    ("start", "asked", "kept"), [("1-fast", "dinov2", ("light",)), ("3-fast-dinov2", "light", BOTH)]
)
def test_a_warm_start_keeps_the_earlier_encoders(said, tmp_path, start, asked, kept):
    files = {"image": write_raster(tmp_path / "i.tif", halves()), "samples": two_clicks(tmp_path / "c.gpkg")}
    earlier, model = STORED.with_name(f"format-{start}.ccmodel"), tmp_path / "m.ccmodel"
    jobs.run("train", {**files, "start_model": earlier, "encoder": asked, "output": model})
    assert load_model(model, RunSettings()).method.encoders == kept
    assert any(text.startswith(f"warning: The encoder '{asked}' is not used") for text in said)


def test_a_tile_gets_the_features_that_the_whole_image_gives(encoded):
    whole, box = fields(), Box(12, 180, 48, 420)
    expected = BEST.features(whole, MethodSettings(), "cpu")
    objects, segments = np.unique(whole.segments[box.within(whole.place.box)], return_inverse=True)
    place, segments = Place(box, whole.segments.shape, whole.place.read), segments.astype(np.int32) + 1
    tile = SegmentedImage(whole.place.read(box), segments > 0, segments, RGB, whole.stretch, tile_place=place)
    assert BEST.features(tile, MethodSettings(), "cpu")[1:] == pytest.approx(expected[objects], abs=1e-4)
    assert len(encoded) == 2


def test_the_features_are_as_stored_models_know_them_in_any_arithmetic(encoded, monkeypatch):
    here = BEST.features(fields(), MethodSettings(), "cpu")[1:]
    monkeypatch.setattr(eight_bit, "is_available", lambda: False)
    monkeypatch.setattr(devices, "resolve", lambda _: devices.Device("cpu", "float32"))
    exact = BEST.features(fields(), MethodSettings(), "cpu")[1:]
    assert np.linalg.norm(here - exact) < 0.15 * np.linalg.norm(exact - exact.mean(axis=0))
    assert (np.abs(exact).mean(), exact.std(axis=0).mean()) == pytest.approx(RECORDED[RESULTS_VERSION], rel=0.002)


@pytest.mark.parametrize("helps", [True, False])
def test_the_samples_decide_whether_dinov2_is_used(helps):
    generator, labels = np.random.default_rng(0), np.arange(460) % 3
    light, both = (Fast(MethodSettings(encoders=names), RGB, 3, RunSettings()) for names in (("light",), BOTH))
    table, useful = generator.normal(size=(460, both.width)), both.second_columns if helps else slice(0, light.width)
    table[:, useful] += 0.4 * generator.normal(size=(3, useful.stop - useful.start))[labels]
    table[:, colour_columns(RGB)[0][-1] + 1] = np.log(600)  # the objects are larger than a token
    found = []
    for method in (light, both):
        rows = FeatureRows(table[:, : method.width].astype(np.float32))
        method.fit(TrainingSet(rows[:60], labels[:60]))
        found.append(method.predict(rows[60:]))
        restored = Fast(method.settings, RGB, 3, RunSettings())
        restored.restore(method.arrays())
        assert np.array_equal(restored.predict(rows[60:]), found[-1])
    assert np.mean(found[1].argmax(axis=1) == labels[60:]) > 0.95
    assert np.allclose(*found, atol=1e-4) != helps and ("were left out" in both.details()[0]) != helps


@pytest.mark.parametrize(("pixels", "kept", "used"), [(60, 0.3, False), (60, 0.8, True), (600, 0.3, True)])
def test_dinov2_is_left_out_for_things_smaller_than_a_token(pixels, kept, used):
    """The objects have so many `pixels`, and their neighbours have this share of the classes' contrast."""
    generator, labels = np.random.default_rng(0), np.arange(60) % 3
    method, (inside, around) = Fast(MethodSettings(encoders=BOTH), RGB, 3, RunSettings()), colour_columns(RGB)
    table = generator.normal(size=(60, method.width))
    table[:, method.second_columns] += generator.normal(size=(3, BEST.width))[labels]
    table[:, around], table[:, inside[-1] + 1] = kept * table[:, inside], np.log(pixels)
    method.fit(TrainingSet(FeatureRows(table.astype(np.float32)), labels))
    assert method.uses_second_encoder == used


def test_sizes_and_colours_are_read_from_the_right_columns():
    image, (inside, around) = fields(), colour_columns(RGB)
    table = context_features(image)
    assert object_sizes(table[1:], RGB) == pytest.approx(144, rel=1e-3)
    assert table[1, inside[:3]] == pytest.approx(image.pixels[0, 0] / 255, abs=1e-3)
    assert table[:, around] == pytest.approx(image.objects.neighbour_means(table[:, inside]), abs=1e-5)


@pytest.mark.parametrize("method", ["fast", "tuned"])
def test_a_model_with_layers_stores_its_encoders_and_maps_again_alike(scene, tmp_path, method):
    layers = {"image": scene.image, "height": scene.truth, "layers": [scene.image], "output": tmp_path / "map.gpkg"}
    model, first, again = (tmp_path / name for name in ("m.ccmodel", "first.tif", "again.tif"))
    jobs.run("map", {**layers, "samples": scene.clicks, "method": method, "steps": 2, "model": model, "raster": first})
    assert accuracy(layers["output"], scene) > 0.9
    assert model_file.read_parts(model)[0]["encoders"] == [
        {"name": n, "sha256": weights.MODELS[n].sha256} for n in BOTH
    ]
    assert "DINOv2 (Oquab et al. 2024)" in load_model(model, RunSettings()).method.details()[0]
    jobs.run("classify", {**layers, "model": model, "raster": again})
    assert np.array_equal(pixels_of(first), pixels_of(again))


def test_the_panel_starts_on_light_takes_the_screen_first_and_leaves_nothing_for_the_map(scene, encoded, tmp_path):
    source, tiling, (points, labels) = ImageSource((str(scene.image),)), TilingSettings(tile_size=192), clicks_of(scene)
    live, background = Session(source, tiling), Session(source, tiling).wanted_second
    samples, classes = live.pixels_of(points), labels.max() + 1
    light = live.fit(points, labels, classes)
    assert light.method.encoders == ("light",) and light.improvement is None and not encoded
    background.encode_next(samples, Box(300, 10, 340, 50))
    assert [tile.core[:2] for tile in background.missing(samples)] == [(0, 0), (0, 192), (192, 192)]
    assert live.fit(points, labels, classes).improvement is None  # too few samples have the features
    for _ in range(2):
        background.encode_next(samples, None)
    (last,) = background.missing(samples)
    kept = ~last.core.holds(samples)
    mixed = live.fit(points[kept], labels[kept], classes)
    assert 0.5 < mixed.improvement.ready.mean() < 0.95 and np.mean(mixed.labels == light.labels) > 0.7
    background.encode_next(samples, None)
    full = live.fit(points, labels, classes)
    assert full.method.encoders == BOTH and full.improvement is None and not live.tiles_to_encode(points)
    assert np.mean(full.labels[full.area.segments] == pixels_of(scene.truth) - 1) > 0.9
    assert full.clicked[suggestions.best_question(full, full.area, np.empty(0, int))] < 0
    jobs.run("map", {"image": scene.image, "samples": scene.clicks, "output": tmp_path / "map.gpkg"})
    assert len(encoded) == 4


def test_samples_outside_the_area_get_the_same_features_as_inside(scene, tmp_path, monkeypatch):
    source, (points, labels), fits = ImageSource((str(scene.image),)), clicks_of(scene), []
    for extent in ([500_000, 5_299_980, 500_020, 5_300_000], None):
        session = Session(source, TilingSettings(extent, tile_size=192))
        while session.tiles_to_encode(points):
            session.wanted_second.encode_next(session.pixels_of(points), None)
        fits.append(session.fit(points, labels, labels.max() + 1))
    assert len(fits[0].area.sizes) < len(fits[1].area.sizes) and fits[0].method.encoders == BOTH
    outside, inside = (fit.training.examples.features for fit in fits)
    assert np.mean((outside == inside).all(axis=1)) > 0.8  # the others lie on objects that two tiles share
