"""Getting pretrained models from a mirror of the hub, or from a folder."""

import json
import os
import shutil
import threading

import pytest
import safetensors.torch
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from mirror import Heard, hub_path

from clickcover.common import digests, weights
from clickcover.common.errors import CancelledError, WeightsError
from clickcover.engine import cli
from clickcover.engine.io import pretrained
from clickcover.runtime.commands.table import COMMANDS
from clickcover.runtime.environment import hub
from clickcover.runtime.environment.network import HostSettings


def test_every_model_is_pinned():
    assert weights.MODELS.keys() == {"light", "dinov2", "sam", "resnet50", "googlenet"}
    for name, model in weights.MODELS.items():
        assert all(len(file.sha256) == 64 and file.size for file in model.files)
        assert name == "googlenet" or (len(model.revision) == 40 and model.files[-1].name.endswith(".safetensors"))


def test_a_model_is_downloaded_only_on_request_and_only_once(mirror, small_models, capsys):
    with pytest.raises(WeightsError, match=r"SAM 2.1 are not on this computer.*clickcover download --models sam"):
        weights.folder("sam")
    assert not (weights.is_present("sam") or mirror.asked)
    mirror.drop_after = 200_000
    assert cli.main(["download", "--models", "sam", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["folder"] == str(weights.folder("sam").parent)
    assert weights.file("sam").read_bytes() == small_models["sam"]["model.safetensors"]
    assert sum(mirror.sent.values()) == weights.MODELS["sam"].size and not weights.is_present("dinov2")
    mirror.asked.clear()
    assert cli.main(["download", "--models", "sam"]) == 0 and not mirror.asked


def test_a_hash_is_checked_once_and_again_after_a_change(mirror, small_models, monkeypatch):
    hub.fetch("dinov2", Heard())
    path = weights.file("dinov2")
    with monkeypatch.context() as patch:
        patch.setattr(digests, "of_file", lambda _: pytest.fail("The file was read again."))
        assert weights.file("dinov2") == path
    later = path.stat().st_mtime + 5
    path.write_bytes(path.read_bytes()[::-1])
    os.utime(path, (later, later))
    with pytest.raises(WeightsError, match="are damaged"):
        weights.folder("dinov2")
    hub.fetch("dinov2", Heard())
    assert weights.file("dinov2").read_bytes() == small_models["dinov2"]["model.safetensors"]


def test_a_wrong_or_missing_file_is_refused_with_a_remedy(mirror, small_models, monkeypatch):
    path = hub_path(weights.MODELS["sam"], "model.safetensors")
    mirror.files[path] = mirror.files[path][::-1]
    with pytest.raises(WeightsError, match=r"SAM 2.1 was not downloaded.*expected hash.*from a folder"):
        hub.fetch("sam", Heard())
    del mirror.files[path]
    with pytest.raises(WeightsError, match=r"404.*HF_ENDPOINT"):
        hub.fetch("sam", Heard())
    monkeypatch.setenv("HF_ENDPOINT", "mirror")
    with pytest.raises(WeightsError, match="HF_ENDPOINT must start with"):
        hub.fetch("sam", Heard())
    assert not weights.is_present("sam")


def test_two_downloads_of_one_model_take_turns(mirror, small_models):
    with hub._only_download(weights.MODELS["sam"], Heard()):
        with pytest.raises(CancelledError, match=r"download of SAM 2\.1 was cancelled"):
            hub.fetch("sam", Heard(cancel_at="Waiting"))
        waiting = threading.Thread(target=hub.fetch, args=("sam", Heard()))
        waiting.start()
        assert not mirror.asked
    waiting.join()
    assert hub.is_usable("sam")


@pytest.mark.parametrize(
    ("command", "choices", "expected"),
    [
        ("train", {"method": "iocnn", "download_weights": True}, ["resnet50"]),
        ("compare", {"methods": "fast,iocnn,osa-cnn", "download_weights": True}, ["resnet50", "googlenet"]),
        ("train", {"method": "iocnn", "backbone": "paper"}, []),
        ("train", {"method": "iocnn", "download_weights": True, "backbone": "encoder"}, []),
        ("train", {"method": "iocnn", "download_weights": True, "weights": "mine.pth"}, []),
    ],
)
def test_training_downloads_what_it_was_asked_to_through_the_proxy(mirror, small_models, command, choices, expected):
    required = {option.name: "file" for option in COMMANDS[command].options if option.required}
    mirror.login = "Proxy-Authorization"
    host = HostSettings(mirror.address.replace("//", "//user:p%40ss@"))
    hub.fetch_for_training(COMMANDS[command].checked(required | choices), Heard(), host)
    assert list(filter(weights.is_present, weights.MODELS)) == expected
    assert all(address.startswith("http://") for address in mirror.asked)  # only a proxy is given the whole address


@pytest.mark.parametrize("layout", ["", "{name}", "{repository}", "models--facebook--{name}/snapshots/{revision}"])
def test_a_folder_stands_in_for_the_hub(mirror, small_models, tmp_path, monkeypatch, layout):
    model, root = weights.MODELS["sam"], tmp_path / "my models #1"
    place = root / layout.format(name=model.home.name, repository=model.repository, revision=model.revision)
    place.mkdir(parents=True)
    for name, content in small_models["sam"].items():
        (place / name).write_bytes(content)
    with pytest.raises(WeightsError, match=r"does not hold DINOv2.*Put config\.json and model\.safetensors from"):
        hub.fetch("dinov2", Heard(), source=str(root))
    hub.fetch("sam", Heard(), source=str(root))
    assert weights.folder("sam") == model.home
    shutil.rmtree(model.home)
    monkeypatch.setenv("CLICKCOVER_WEIGHTS", str(root))
    assert weights.folder("sam") == place
    with pytest.raises(WeightsError, match="does not hold DINOv2"):
        hub.fetch("dinov2", Heard())
    assert not mirror.asked


@pytest.mark.parametrize("changed", [None, "classifier.bias", "blocks.5.3.bn3.running_var"])
def test_the_light_encoder_comes_from_the_hub_only_with_the_tensors_that_models_rely_on(mirror, monkeypatch, changed):
    expected = pretrained.shipped_state.__wrapped__()  # from the wheel, since the data folder is empty
    published = {pretrained.timm_name(name): tensor.contiguous() for name, tensor in pretrained.wheel_state().items()}
    if changed:
        published[changed][0] += 1e-3
    path = hub_path(weights.MODELS["light"], "model.safetensors")
    mirror.files[path], heard = safetensors.torch.save(published, {"format": "pt"}), Heard()
    hub.run({"models": ["light"], "weights_folder": None}, heard)
    accepted = changed in (None, "classifier.bias")  # the classifier is not used
    assert weights.is_present("light") == accepted != ("from its library instead" in heard.said[-1])
    if accepted:
        monkeypatch.setattr(pretrained, "wheel_state", lambda: pytest.fail("The wheel was read."))
    found = pretrained.shipped_state.__wrapped__()
    assert found.keys() == expected.keys() and all(torch.equal(found[name], expected[name]) for name in expected)


_JSON = st.recursive(
    st.none() | st.integers() | st.text(max_size=2),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "dtype", "shape", "data_offsets"]), inner)
    ),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(st.binary() | _JSON.map(lambda value: json.dumps(value).encode()))
def test_a_file_that_is_not_safetensors_is_refused_without_a_crash(tmp_path_factory, header):
    path = tmp_path_factory.getbasetemp() / "odd.safetensors"
    path.write_bytes(len(header).to_bytes(8, "little") + header)
    assert digests.of_tensors(path, ".*") != weights.MODELS["light"].sha256
