"""The networks' ideas, each against an independent answer."""

import re

import numpy as np
import pytest
import safetensors.torch
import torch
from efficientnet_lite_pytorch import EfficientNet
from support import halves, two_clicks, write_raster

from clickcover.common import weights
from clickcover.common.errors import ModelError
from clickcover.engine.core import devices
from clickcover.engine.io import model_file, pretrained
from clickcover.engine.patches.cutting import cut
from clickcover.engine.training import loop
from clickcover.engine.training.training_set import TrainingSet
from clickcover.models.bobic import bobic_network
from clickcover.models.covariance import covariance, newton_schulz
from clickcover.models.densenet import DenseNet
from clickcover.models.encoder import Encoder
from clickcover.models.googlenet import GoogLeNet
from clickcover.models.iocnn import IocnnNetwork
from clickcover.models.osa_cnn import OsaNetwork
from clickcover.models.resnet import ResNet50


def _count(network):
    return sum(parameter.numel() for parameter in network.parameters())


def test_parameter_counts():
    # torchvision documents 6,624,904 and 25,557,032, with their classifiers for 1,000 classes.
    assert _count(OsaNetwork(GoogLeNet(), 1000, squeeze_excitation=False)) == 6_624_904
    assert _count(ResNet50()) + 2049 * 1000 == 25_557_032
    gates = sum(
        2 * width * (width // 16) + width // 16 + width for width in (256, 480, 512, 512, 512, 528, 832, 832, 1024)
    )
    assert _count(OsaNetwork(GoogLeNet(), 1000, squeeze_excitation=True)) == 6_624_904 + gates
    # The paper's 23.55 M for ResNet-50 implies 21 classes.
    assert _count(IocnnNetwork(ResNet50(), 21)) / 1e6 == pytest.approx(23.84, abs=0.01)
    assert _count(bobic_network(3, 64, 5)) == 896 + 9248 + 18_496 + 36_928 + (64 * 16 * 16 + 1) * 512 + 513 * 5
    assert DenseNet(3, 5, 0.2).channels == (((24 + 60) // 2 + 60) // 2 + 60) // 2 + 60


def test_newton_schulz_against_an_eigendecomposition():
    torch.manual_seed(0)
    features = torch.randn(2, 6, 9, 9, dtype=torch.float64)
    matrices = covariance(features)
    assert np.allclose(matrices[0], np.cov(features[0].flatten(1), bias=True))
    values, vectors = torch.linalg.eigh(matrices)
    exact = vectors @ torch.diag_embed(values.sqrt()) @ vectors.transpose(1, 2)
    assert torch.allclose(newton_schulz(matrices, 15), exact, atol=1e-8)
    assert (newton_schulz(matrices) - exact).norm() / exact.norm() < 0.01


def test_the_encoder_s_own_gradient_equals_torch_s():
    torch.manual_seed(0)
    block = Encoder(3).double().stages[2][0]
    for side in (8, 9):
        assert torch.autograd.gradcheck(
            block, torch.rand(1, 24, side, side, dtype=torch.float64, requires_grad=True), fast_mode=True
        )


def test_the_encoder_equals_the_published_network():
    """The peer keeps its batch norms, and pads as TensorFlow does, which for odd sides is as we do."""
    state, image = pretrained.shipped_state(), torch.rand(1, 3, 65, 97) * 2 - 1
    peer, found = EfficientNet.from_name("efficientnet-lite0", image_size=None).eval(), []
    peer.load_state_dict(pretrained.wheel_state())
    for block in (0, 2, 4, 7, 10, 14):  # the last of each stage
        peer._blocks[block].register_forward_hook(lambda _, __, output: found.append(output))
    peer.extract_features(image)
    ours = Encoder(6).load_imagenet(state)(image)
    assert all(torch.allclose(one, other, atol=2e-3) for one, other in zip(ours, found, strict=True))


def test_the_fused_encoder_equals_the_plain_one():
    encoder, image = Encoder(6).load_imagenet(pretrained.shipped_state()), torch.rand(1, 3, 65, 97)
    with torch.inference_mode():
        fused = encoder(image.contiguous(memory_format=torch.channels_last))
    assert all(torch.allclose(one, other, atol=1e-3) for one, other in zip(fused, encoder(image), strict=True))


def test_the_encoder_in_strips_equals_the_plain_one():
    encoder, image = Encoder(3).load_imagenet(pretrained.shipped_state()), torch.rand(1, 3, 421, 1500)
    with torch.inference_mode():
        in_strips = encoder(image.contiguous(memory_format=torch.channels_last))
    with torch.no_grad():
        assert all(torch.allclose(one, other, atol=1e-3) for one, other in zip(in_strips, encoder(image), strict=True))


def test_turning_the_encoder_equals_turning_the_image():
    encoder, image = Encoder(6).load_imagenet(pretrained.shipped_state()), torch.rand(1, 3, 65, 97)
    for one, other in zip(encoder.turned()(image), encoder(image.rot90(1, (2, 3))), strict=True):
        assert torch.allclose(one, other.rot90(-1, (2, 3)), atol=1e-3)


def test_cutting_equals_slicing():
    image = torch.randint(0, 255, (1, 3, 40, 50)).float()
    assert torch.equal(cut(image, np.array([[12, 30]]), np.array([7]), 7)[0].float(), image[0, :, 9:16, 27:34])


@pytest.mark.parametrize("settled", [None, (10.0, 1)])
def test_the_loop_balances_classes_and_stops_early(settled):
    network, labels, drawn = torch.nn.Linear(1, 1), np.repeat([0, 1], [950, 50]), []
    rising = iter(range(99))
    training = TrainingSet(None, labels, held_out=TrainingSet(None, labels))

    def loss_of(rows):
        drawn.extend(labels[rows])
        return network(torch.ones(1)).square().sum()

    loop.train(
        network,
        loop.Schedule(200, 20, 0.01, settled=settled),
        training,
        devices.Device("cpu", ""),
        loss_of,
        lambda _: next(rising),
        False,
    )
    assert np.mean(drawn) == pytest.approx(0.5, abs=0.06)
    assert len(training.history.training) == (50 if settled else 140)


def test_a_file_given_as_weights_is_used(run, tmp_path):
    state, path = GoogLeNet().state_dict(), tmp_path / "googlenet.pth"
    torch.save(state, path)
    common = {
        "image": write_raster(tmp_path / "i.tif", halves(4, "uint16")),
        "samples": two_clicks(tmp_path / "c.gpkg"),
        "steps": 1,
        "weights": path,
    }
    run("train", method="osa-cnn", output=tmp_path / "m.ccmodel", **common)
    learnt = model_file.read_parts(tmp_path / "m.ccmodel")[1]["network.body.conv1.conv.weight"]
    assert f"ImageNet weights in {path}" in run.heard
    assert np.allclose(learnt[:, :3], state["conv1.conv.weight"], atol=2e-3)
    with pytest.raises(ModelError, match="does not hold ImageNet weights for ResNet-50"):
        run("train", method="iocnn", output=tmp_path / "m.ccmodel", **common)


def test_resnet_with_the_hub_s_weights_equals_that_of_transformers():
    from transformers import ResNetConfig, ResNetModel

    ours, peer, image = ResNet50().eval(), ResNetModel(ResNetConfig()).eval(), torch.rand(1, 3, 65, 97)
    pretrained.load_body(ours, weights.file("resnet50"), "ResNet-50")
    published = safetensors.torch.load_file(weights.file("resnet50"))
    # The peer has other names for the same layers.
    renamed = {}
    for name, tensor in published.items():
        for pattern, replacement in (
            (r"^conv1", "embedder.embedder.convolution"),
            (r"^bn1", "embedder.embedder.normalization"),
            (r"^layer(\d)", lambda found: f"encoder.stages.{int(found[1]) - 1}.layers"),
            (r"conv(\d)", lambda found: f"layer.{int(found[1]) - 1}.convolution"),
            (r"bn(\d)", lambda found: f"layer.{int(found[1]) - 1}.normalization"),
            (r"downsample\.0", "shortcut.convolution"),
            (r"downsample\.1", "shortcut.normalization"),
        ):
            name = re.sub(pattern, replacement, name)
        renamed[name] = tensor
    assert not peer.load_state_dict(renamed, strict=False).missing_keys
    mean, deviation = torch.tensor([[0.485, 0.456, 0.406], [0.229, 0.224, 0.225]])[..., None, None]
    expected = peer((image - mean) / deviation).last_hidden_state
    assert expected.max() > 0.1 and torch.allclose(ours(image * 2 - 1)[-1], expected, atol=1e-3)


def test_iocnn_starts_from_the_hub_s_weights(run, tmp_path):
    image, samples = write_raster(tmp_path / "i.tif", halves(4, "uint16")), two_clicks(tmp_path / "c.gpkg")
    model = tmp_path / "m.ccmodel"
    run("train", image=image, samples=samples, method="iocnn", steps=1, download_weights=True, output=model)
    published = safetensors.torch.load_file(weights.file("resnet50"))["conv1.weight"]
    assert np.allclose(model_file.read_parts(model)[1]["network.body.conv1.weight"], published, atol=2e-3)
