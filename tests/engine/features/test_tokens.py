"""Windows of tokens, their blending and pooling, their cache, and the 8-bit layers that compute them."""

import os
import threading
import time

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from clickcover.engine.core.grid import Box
from clickcover.engine.features.tokens import TokenGrid
from clickcover.engine.io import token_cache
from clickcover.engine.io.token_cache import TokenCache
from clickcover.models import eight_bit


def places_as_tokens(grid, segments, box):
    """Each token holds the row and column of its own centre."""
    windows = grid.windows(segments, box)
    return [(w, np.moveaxis(np.mgrid[w.top : w.bottom, w.left : w.right], 0, 2) * 14.0 + 7) for w in windows]


@given(st.integers(1, 1500), st.integers(1, 1500), st.data())
def test_any_part_of_an_image_gets_the_tokens_of_its_own_place(rows, columns, data):
    grid = TokenGrid((rows, columns), 14, 24, 2)
    top, left = data.draw(st.integers(0, rows - 1)), data.draw(st.integers(0, columns - 1))
    box = Box(top, left, top + 30, left + 30).clipped(Box(0, 0, rows, columns))
    segments = np.arange(1, np.prod(box.shape) + 1, dtype=np.int32).reshape(box.shape)
    tokens = places_as_tokens(grid, segments, box)
    assert all(max(window.shape) <= 24 and window.clipped(grid.box) == window for window, _ in tokens)
    found = grid.object_means(tokens, 2, segments, box, segments.size)[1:]
    places = np.mgrid[box.top : box.bottom, box.left : box.right].reshape(2, -1).T
    assert found == pytest.approx(places.clip(7, np.array(grid.box.shape) * 14 - 7), abs=0.01)


def test_windows_without_objects_are_left_out():
    grid, segments = TokenGrid((900, 900), 14, 24, 2), np.ones((900, 900), np.int32)
    assert len(grid.windows(segments, Box(0, 0, 900, 900))) == 9
    segments[:, 200:] = 0
    assert [window.left for window in grid.windows(segments, Box(0, 0, 900, 900))] == [0, 0, 0]


class Counting:
    def __init__(self):
        self.calls = 0

    def __call__(self, window):
        self.calls += 1
        time.sleep(0.01)
        return window[..., 0] / 2


@pytest.fixture
def windows(tmp_path, monkeypatch):
    monkeypatch.setenv("CLICKCOVER_CACHE", str(tmp_path / "cache"))
    return [np.full((4, 4, 3), value, np.uint8) for value in range(8)]


def test_workers_that_need_the_same_windows_share_the_work(windows):
    encode, results = Counting(), []
    threads = [threading.Thread(target=lambda: results.append(TokenCache("k").tokens(windows, encode))) for _ in "abc"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert encode.calls == 8
    assert [[tokens[0] for tokens in result] for result in results] == [[value / 2 for value in range(8)]] * 3


def test_damaged_tokens_are_computed_again(windows, tmp_path):
    encode = Counting()
    expected = TokenCache("k").tokens(windows, encode)
    short, blank, empty, *_ = (tmp_path / "cache").rglob("*.tokens")
    short.write_bytes(short.read_bytes()[:-6])
    blank.write_bytes(bytes(blank.stat().st_size))
    empty.write_bytes(b"")
    assert np.array_equal(TokenCache("k").tokens(windows, encode), expected) and encode.calls == 11


def test_a_cache_that_cannot_be_written_costs_only_time(windows, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    assert [tokens[0] for tokens in TokenCache("k").tokens(windows[:3], Counting())] == [0, 0.5, 1]


def test_a_full_cache_drops_what_was_used_longest_ago(windows, tmp_path, monkeypatch):
    encode, cache = Counting(), TokenCache("k")
    cache.tokens(windows[:7], encode)
    for path in (tmp_path / "cache").rglob("*.tokens"):
        os.utime(path, (1, 1))
    monkeypatch.setattr(token_cache, "_MAX_BYTES", 2 * 36)
    monkeypatch.setattr(token_cache, "_WRITES_BETWEEN_PRUNING", 1)
    for _ in range(2):
        cache.tokens([windows[0], windows[7]], encode)
    assert encode.calls == 8 and len(list((tmp_path / "cache").rglob("*.tokens"))) == 2


@pytest.mark.skipif(not torch.cpu.get_capabilities().get("avx2"), reason="8-bit layers need AVX2.")
def test_an_8_bit_layer_is_close_for_every_row_although_some_are_far_larger():
    torch.manual_seed(0)
    linear, rows = torch.nn.Linear(384, 96), torch.randn(1, 50, 384)
    rows[0, :5] *= 500
    rows[0, 5] = 3
    with torch.inference_mode():
        expected, found = linear(rows), eight_bit.EightBitLinear(linear)(rows)
    assert eight_bit.is_available() and ((found - expected).norm(dim=2) < 0.02 * expected.norm(dim=2)).all()


@pytest.mark.parametrize("fault", ["no AVX2", "no operator", "wrong answers"])
def test_8_bit_layers_are_not_used_where_they_do_not_work(monkeypatch, fault):
    def forward(self, rows):
        if fault == "no operator":
            raise RuntimeError("Could not run 'onednn::qlinear_pointwise'")
        return torch.zeros(len(rows), 32)

    if fault == "no AVX2":
        monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: {"architecture": "arm64"})
    else:
        monkeypatch.setattr(eight_bit.EightBitLinear, "forward", forward)
    assert not eight_bit.is_available.__wrapped__()
