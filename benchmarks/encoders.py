"""What DINOv2 costs: its pass against plain `transformers`, its 8-bit layers, and whole runs with each encoder."""

import itertools
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import rasterio
import torch

from ..common import weights
from ..engine import jobs
from ..engine.core import devices
from ..engine.features.tokens import TokenGrid
from ..engine.methods.encoders import BEST, dinov2, dinov2_network
from ..engine.methods.encoders.arithmetic import arithmetic as number_type
from ..engine.methods.settings import MethodSettings
from ..engine.pipeline.tiling.cache import TileCache
from ..engine.pipeline.tiling.tile_data import TileData
from ..models import eight_bit
from .common import DRAWS_OF_20, FIVE, Scene, empty_cache, header, pair, parser, read_band, row, scored_row, scratch
from .mapping import map_clicks, open_session
from .speed import whole_process

_PLAIN_SIDE, _PLAIN_OVERLAP = 32, 4  # in tokens: windows of 448 pixels that overlap by 56
_IMPORT = """
import gc, time, torch
gc.set_threshold(100_000)  # as in the worker
started = time.process_time()
from transformers import Dinov2WithRegistersModel
print(time.process_time() - started)
"""


def _plain_spans(length: int) -> list[tuple[int, int]]:
    """Windows of full size, of which the last ends at the image's edge."""
    last = max(length - _PLAIN_SIDE, 0)
    starts = [*range(0, last, _PLAIN_SIDE - _PLAIN_OVERLAP), last]
    return [(start, min(start + _PLAIN_SIDE, length)) for start in starts]


@contextmanager
def _in_float32() -> Iterator[None]:
    with (
        mock.patch.object(eight_bit, "is_available", lambda: False),
        mock.patch.object(torch.cpu, "get_capabilities", dict),
    ):
        devices.cpu.cache_clear()
        yield
    devices.cpu.cache_clear()


def passes(scenes: Path, names: list[str], folder: Path) -> None:
    """On one thread, in turns. Ours includes reading the windows, the cache, blending and pooling; plain does not."""
    from transformers import Dinov2WithRegistersModel

    reference: Any = Dinov2WithRegistersModel.from_pretrained(weights.folder("dinov2"))
    header("Processor seconds", "Plain float32 `transformers`", f"Ours ({number_type('cpu')})", "Ratio")
    seconds = []
    for name in names:
        plan = open_session(Scene(scenes / name), "light").plan
        (folder / name).mkdir()
        images = [TileData(plan, TileCache(folder / name), tile).image for tile in plan.tiles]
        sum(image.objects.count for image in images)  # they are made on first use
        torch.set_num_threads(1)
        dinov2_network.tokens(np.zeros((14, 14, 3), np.uint8), "cpu")  # loads the network
        started = time.process_time()
        with torch.inference_mode():
            spans = (_plain_spans(-(-length // 14)) for length in plan.images[0].grid.box.shape)
            for (top, bottom), (left, right) in itertools.product(*spans):
                reference(torch.randn(1, 3, 14 * (bottom - top), 14 * (right - left)))
        between = time.process_time()
        with empty_cache():
            for image in images:
                BEST.features(image, MethodSettings(), "cpu")
        seconds.append((between - started, time.process_time() - between))
        row(f"`{name}`", *(f"{value:.1f}" for value in seconds[-1]), f"{seconds[-1][0] / seconds[-1][1]:.2f}")
    theirs, ours = np.sum(seconds, axis=0)
    row("All", f"{theirs:.1f}", f"{ours:.1f}", f"**{theirs / ours:.2f}**")
    imported = min(float(subprocess.check_output([sys.executable, "-c", _IMPORT])) for _ in range(2))
    print(f"\nImporting `transformers` after torch takes {imported:.1f} processor seconds.")


def plain(scenes: Path, names: list[str], folder: Path) -> None:
    """The accuracy with float32 on the plain windows, to compare with that of the benchmark `accuracy`."""
    header("20 clicks, three draws", *names, "Mean", "Mean, in four digits")
    with (
        _in_float32(),
        mock.patch.object(TokenGrid, "_spans", lambda _, length: _plain_spans(length)),
        mock.patch.object(dinov2, "_OVERLAP_TOKENS", _PLAIN_OVERLAP),
    ):
        scores = [
            np.mean(
                [map_clicks(scene, scene.points(d), folder, encoder="dinov2")["scores"][:2] for d in DRAWS_OF_20], 0
            )
            for scene in (Scene(scenes / name) for name in names)
        ]
    scored_row("Plain", np.array(scores).tolist(), pair(np.mean(scores, axis=0), 4))


def arithmetic(scenes: Path, names: list[str], folder: Path) -> None:
    """One stored model, applied in this processor's arithmetic and in float32, which is what an Apple GPU uses."""
    header("One model, `20-a`", "Pixels with the same class", "Overall accuracy here / in float32")
    for scene in (Scene(scenes / name) for name in names):
        model, here, there = folder / "model.ccmodel", folder / "here.tif", folder / "there.tif"
        map_clicks(scene, scene.points("20-a"), folder, encoder="dinov2", model=model, raster=here)
        with _in_float32():
            jobs.run("classify", {"image": scene.image, "model": model, "output": folder / "m.fgb", "raster": there})
        truth, maps = scene.truth(), [read_band(path) for path in (here, there)]
        accuracies = pair((np.mean((found == truth)[truth > 0]) for found in maps), 4)
        row(f"`{scene.folder.name}`", f"{np.mean(maps[0] == maps[1]):.1%}", accuracies)


def runs(scenes: Path, names: list[str], folder: Path) -> None:
    """Whole runs of the command line, with the clicks `20-a`."""
    header("`map`: seconds, peak GB", "Million pixels", "`light`", "`dinov2`", "`dinov2` again, with its tokens cached")
    for scene in (Scene(scenes / name) for name in names):
        with rasterio.open(scene.image) as image:
            pixels = image.width * image.height
        command = "map", scene.image, scene.clicks("20-a"), "--output", folder / "map.fgb", "--encoder"
        with empty_cache():
            measured = [whole_process(*command, encoder) for encoder in ("light", "dinov2", "dinov2")]
        row(f"`{scene.folder.name}`", f"{pixels / 1e6:.1f}", *(f"{s:.1f}, {peak:.2f}" for s, peak in measured))


def main() -> int:
    parts = {part.__name__: part for part in (passes, plain, arithmetic, runs)}
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    arguments.add_argument("--names", nargs="+", default=list(FIVE), help="of the scenes")
    options = arguments.parse_args()
    for name in options.parts:
        with scratch() as folder:
            parts[name](options.scenes, options.names, folder)
    return 0
