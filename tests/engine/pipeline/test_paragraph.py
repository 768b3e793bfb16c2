"""The paragraph for a paper says what ran, and nothing else."""

import numpy as np
from support import halves, two_clicks, write_raster

from clickcover.engine.methods.osa_cnn import OsaCnn
from clickcover.engine.methods.settings import MethodSettings, RunSettings
from clickcover.engine.pipeline.model.paragraph import paragraph
from clickcover.engine.pipeline.model.storage import load_model


def test_a_stored_model_tells_its_switches_start_and_steps(run, tmp_path):
    image, clicks = write_raster(tmp_path / "i.tif", halves()), two_clicks(tmp_path / "c.gpkg")
    first, second = tmp_path / "a.ccmodel", tmp_path / "b.ccmodel"
    switches = {"squeeze_excitation": False, "voting": False, "trusted_probability": 0.75, "coarse_factor": 2}
    run("train", image=image, samples=clicks, method="osa-cnn", steps=3, output=first, **switches)
    run("train", image=image, samples=clicks, start_model=first, steps=2, output=second)
    model = load_model(second, RunSettings())
    text = paragraph(model, given_objects=False)
    said = [
        "frozen ImageNet-pretrained EfficientNet-Lite0",
        "One patch",
        "probability of 0.75",
        "at 2 times",
        "HBC-SEG",
        "JSTARS 14",
    ]
    assert all(words in text for words in [*said, "trained with AdamW for 5 steps"])
    assert not any(words in text for words in ("squeeze", "voted", "supplied"))
    given = paragraph(model, given_objects=True)
    assert "supplied as polygons" in given and "segmented" not in given


def test_the_paper_s_network_without_weights_says_so():
    settings = MethodSettings("osa-cnn", "published", "paper", two_scales=False)
    method = OsaCnn(settings, ["red", "green", "blue"], 2, RunSettings(device="cpu"))
    assert np.array_equal(method.arrays()["training_record"], [0, 0])
    text = " ".join(method.details())
    assert "224 pixels and classified by GoogLeNet with squeeze" in text and "from random weights" in text
    assert "voted" in text and "parent" not in text and "surroundings" not in text
