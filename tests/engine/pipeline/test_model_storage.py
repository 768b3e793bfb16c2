"""Model files are untrusted, and old ones keep opening."""

import copy
import io
import json
import os
import pickle
import random
import struct
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import shapely
from support import assert_halves, halves, read_vector, write_raster

from clickcover.common.errors import ModelError
from clickcover.common.folders import ROOT
from clickcover.engine.io import model_file
from clickcover.engine.methods.settings import RunSettings
from clickcover.engine.pipeline.model.storage import load_model

RELEASED_METHODS = ["fast", "tuned", "osa-cnn", "bobic", "iocnn", "mcnn", "emmcnn", "obia-rf", "obia-svm"]
STORED = sorted((Path(__file__).parents[2] / "data").glob("format-*.ccmodel"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.name)
def test_a_stored_model_still_maps(run, tmp_path, path):
    image = write_raster(tmp_path / "image.tif", halves()[:, ::-1])
    run("classify", image=image, model=path, output=tmp_path / "map.gpkg")
    assert_halves(tmp_path / "map.gpkg", image)


def test_every_format_version_has_a_stored_model():
    assert {model_file.read_parts(path)[0]["format"] for path in STORED} == set(range(1, model_file.FORMAT_VERSION + 1))


def test_a_setting_that_a_file_lacks_takes_its_default(tmp_path):
    description, arrays = model_file.read_parts(STORED[0])
    older = model_file.migrated(description)
    del older["method"]["voting"]
    model_file.write_parts(tmp_path / "older.ccmodel", older, arrays)
    assert load_model(tmp_path / "older.ccmodel", RunSettings()).method.settings.voting is True


@pytest.mark.parametrize("method", RELEASED_METHODS)
def test_a_model_of_the_first_release_maps_alike(run, scene, first_release, tmp_path, method):
    model, before, after = (tmp_path / name for name in ("m.ccmodel", "before.gpkg", "after.gpkg"))
    command = [sys.executable, first_release / "runtime" / "launch.py", "engine.cli", "map", scene.image, scene.clicks]
    # With Intel's distance transform, release f3baea5 places a few of OSA-CNN's patches differently in each run.
    environment = os.environ | ({"OPENCV_IPP": "disabled"} if method == "osa-cnn" else {})
    command += ["--method", method, "--steps", "10", "--model", model, "--output", before]
    subprocess.run(command, check=True, env=environment)
    run("classify", image=scene.image, model=model, output=after)
    before, after = read_vector(before), read_vector(after)
    assert shapely.equals_exact(before.shapes, after.shapes).all()
    assert all(np.array_equal(values, after.fields[name]) for name, values in before.fields.items())


@pytest.fixture(scope="module")
def first_release(tmp_path_factory):
    archive = subprocess.run(["git", "-C", ROOT, "archive", "f3baea5"], capture_output=True)
    if archive.returncode:
        pytest.skip("This checkout lacks the history back to the first release.")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


class _Trojan:
    def __init__(self, witness):
        self.witness = witness

    def __reduce__(self):
        return Path.touch, (self.witness,)


def test_foreign_newer_and_absurd_files_are_refused_by_name(tmp_path):
    path, (description, arrays) = tmp_path / "odd.ccmodel", model_file.read_parts(STORED[0])
    huge = {
        "w": {"dtype": "F32", "shape": [10**6, 10**6], "data_offsets": [0, 4 * 10**12]},
        "__metadata__": {"clickcover": json.dumps(description)},
    }
    header = json.dumps(huge).encode()
    for data, words in (
        (b"", "not a ClickCover model"),
        (pickle.dumps(_Trojan(tmp_path / "ran")), "not a ClickCover model"),
        (safetensors.numpy.save({"w": np.ones(2)}), "not a ClickCover model"),
        (struct.pack("<Q", 2**60) + header, "not a ClickCover model"),
        (struct.pack("<Q", len(header)) + header, "damaged"),
    ):
        path.write_bytes(data)
        with pytest.raises(ModelError, match=f"odd.ccmodel is {words}"):
            load_model(path, RunSettings())
    assert not (tmp_path / "ran").exists()
    model_file.write_parts(path, {**description, "format": 99}, arrays)
    with pytest.raises(ModelError, match=r"odd\.ccmodel has format version 99.*Update ClickCover"):
        load_model(path, RunSettings())
    with path.open("wb") as file:
        file.truncate(2 << 30)
    with pytest.raises(ModelError, match="larger than 1024 MB"):
        load_model(path, RunSettings())


def test_any_damaged_byte_is_noticed_or_harmless(tmp_path):
    whole, chance, path = STORED[0].read_bytes(), random.Random(0), tmp_path / "damaged.ccmodel"
    header, refused = struct.unpack("<Q", whole[:8])[0], 0
    for _ in range(600):
        data, at = bytearray(whole), chance.randrange(chance.choice([header, len(whole)]))
        data[at : chance.choice([at + 1, at + 1, at + 9, len(whole)])] = [data[at] ^ 1 << chance.randrange(8)]
        path.write_bytes(data)
        try:
            load_model(path, RunSettings())
            assert model_file.read_parts(path)[0] == model_file.read_parts(STORED[0])[0]
        except ModelError as error:
            refused += "damaged.ccmodel" in str(error)
    assert refused > 590


def _places(value):
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(inner, dict | list):
            yield from _places(inner)


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_a_forged_model_with_a_good_checksum_is_refused_or_runs(run, tmp_path, stored):
    chance, image, outcomes = random.Random(1), write_raster(tmp_path / "image.tif", halves()), set()
    original = model_file.read_parts(stored)
    for _ in range(150):
        description, arrays = copy.deepcopy(original)
        if chance.random() < 0.5:
            holder, key = chance.choice(list(_places(description)))
            holder[key] = chance.choice(
                [
                    None,
                    -1,
                    0,
                    1,
                    200,
                    10**30,
                    1e300,
                    float("nan"),
                    "",
                    "tuned",
                    "seeds",
                    "\ud800",
                    [],
                    {},
                    [0] * 9999,
                    True,
                ]
            )
        else:
            name = chance.choice(sorted(arrays))
            array = arrays[name] = arrays[name].copy()
            array.flat[chance.randrange(array.size)] = chance.choice([-1, 0, 1, 2**31 - 1, -(2**31)])
            arrays[name] = chance.choice(
                [array, array, array, array[1:], array[:0], array.astype(np.float64), array[None]]
            )
        model_file.write_parts(tmp_path / "forged.ccmodel", description, arrays)
        try:
            outcomes.add(
                run("classify", image=image, model=tmp_path / "forged.ccmodel", output=tmp_path / "map.fgb")["objects"]
                > 0
            )
        except ModelError as error:
            outcomes.add("refused" if "forged.ccmodel" in str(error) else str(error))
    assert outcomes == {True, "refused"}
