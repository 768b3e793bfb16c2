"""The papers' blocks against their equations: by hand where that is short, else written out term by term in numpy."""

import math

import numpy as np
import pytest
import torch
from scipy.signal import correlate
from scipy.special import expit

from clickcover.models.attention import Cbam, SqueezeExcitation
from clickcover.models.covariance import CovarianceAttention, covariance, newton_schulz
from clickcover.models.densenet import DenseNet
from clickcover.models.emmcnn import AttentionWeighting, EmmcnnNetwork
from clickcover.models.encoder import Encoder
from clickcover.models.iocnn import IocnnNetwork


@pytest.fixture(autouse=True)
def _seeded_without_gradients():
    torch.manual_seed(0)
    with torch.no_grad():
        yield


def _randomised(block):
    """Gives every parameter a value that matters, and returns them by name."""
    for parameter in block.double().eval().parameters():
        parameter.normal_(0, 0.5)
    return {name: value.numpy() for name, value in block.state_dict().items()}


def _relu(values):
    return np.maximum(values, 0)


def test_squeeze_and_excitation_by_hand():
    """Wang et al., eq. 1 to 3, with our factor of two."""
    block, u = SqueezeExcitation(2), torch.tensor([[[[0.0, 2.0]], [[-4.0, 0.0]]]])  # z = (1, -2)
    assert torch.equal(block(u), u)
    for parameter in block.parameters():
        parameter.zero_()
    block.gate[0].weight[:2] = torch.eye(2)  # ReLU(W1 z) = (1, 0)
    block.gate[2].weight[:, :2] = torch.tensor([[math.log(3), 5], [-math.log(3), 5]])  # s = (3/4, 1/4)
    assert block(u).flatten().tolist() == pytest.approx([0, 2 * 2 * 3 / 4, -4 * 2 / 4, 0])


def test_cbam():
    """Li et al., eq. 9 to 14; in eq. 11 the two perceptron outputs are added."""
    block, x = Cbam(6), torch.randn(1, 6, 5, 8).double()
    w, values = _randomised(block), x[0].numpy()
    pooled = values.mean((1, 2)), values.max((1, 2))
    channels = expit(sum(w["channel.2.weight"] @ _relu(w["channel.0.weight"] @ vector) for vector in pooled))
    values = values * channels[:, None, None]
    planes = np.pad([values.mean(0), values.max(0)], ((0, 0), (3, 3), (3, 3)))
    assert np.allclose(block(x)[0], values * expit(correlate(planes, w["spatial.weight"][0], "valid")))


def test_newton_schulz_by_hand():
    """Li et al., eq. 17 and 18. The trace is 4, so Y0 = (1/4, 3/4), Y1 = (11/32, 27/32) and Z1 = (11/8, 9/8)."""
    matrix = torch.diag(torch.tensor([1.0, 3.0]))[None]
    assert newton_schulz(matrix, 1)[0].diag().tolist() == pytest.approx([2 * 11 / 32, 2 * 27 / 32])
    second = [11 / 32 * (3 - 121 / 256), 27 / 32 * (3 - 243 / 256)]
    assert newton_schulz(matrix, 2)[0].diag().tolist() == pytest.approx(second)


def test_covariance_pooling_weighs_the_channels():
    """Li et al., eq. 15 to 19."""
    block, x = CovarianceAttention(5), torch.randn(1, 5, 3, 4)
    w, flat, eye = _randomised(block), x[0].flatten(1).numpy(), np.eye(5)
    pooled = flat @ ((np.eye(12) - np.ones((12, 12)) / 12) / 12) @ flat.T
    assert np.allclose(covariance(x)[0], pooled, atol=1e-6)
    y, z = pooled / pooled.trace(), eye
    for _ in range(5):
        y, z = y @ (3 * eye - z @ y) / 2, (3 * eye - z @ y) @ z / 2
    normed = y * math.sqrt(pooled.trace()) * w["norm.weight"][:, None] + w["norm.bias"][:, None]
    weights = expit(_relu((normed * w["rows.weight"][:, 0]).sum(1) + w["rows.bias"]))
    assert np.ptp(weights) > 0.05 and np.allclose(block.float()(x)[0], x[0].numpy() * weights[:, None, None], atol=1e-4)


def test_iocnn_takes_the_larger_score_of_its_branches():
    """Li et al., eq. 20."""
    network = IocnnNetwork(Encoder(1), 3).eval()
    for layer, scores in ((network.first_order, [1.0, 5, -2]), (network.second_order, [3.0, 4, -7])):
        layer.weight.zero_()
        layer.bias.copy_(torch.tensor(scores))
    assert network(torch.rand(1, 6, 9, 9)).tolist() == [[3, 5, -2]]


def test_attention_weighting():
    """Zhang et al.: y from weighted sums, z = ReLU(W y + b), s = sigmoid(W z + b), t = s + 1."""
    block, vectors = AttentionWeighting([4, 7], learnt=True), [torch.randn(1, 4).double(), torch.randn(1, 7).double()]
    w, x = _randomised(block), [vector[0].numpy() for vector in vectors]
    y = np.array([w["sums.0"] @ x[0], w["sums.1"] @ x[1]])
    z = _relu(w["gate.0.weight"] @ y + w["gate.0.bias"])
    t = expit(w["gate.2.weight"] @ z + w["gate.2.bias"]) + 1
    assert len(z) == 4 and z.any() and np.allclose(block(vectors)[0], np.concatenate([t[0] * x[0], t[1] * x[1]]))


def test_emmcnn_pools_its_1d_network():
    network, seen = EmmcnnNetwork([DenseNet(3, 2, 0) for _ in range(2)], 5, 3, pooled=True).eval(), []
    last_pool = [layer for layer in network.scales if isinstance(layer, torch.nn.MaxPool1d)][-1]
    last_pool.register_forward_hook(lambda _, __, output: seen.append(output))
    network.head.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0][0]))
    network(torch.rand(1, 3, 16, 16), torch.rand(1, 3, 16, 16), torch.rand(1, 5))
    assert seen[0].shape == (1, 128, 3) and torch.allclose(seen[1], seen[0].mean(2))
