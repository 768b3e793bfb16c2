"""Where `map` spends its processor time, and the least that decoding, the encoder and writing could take."""

import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pyogrio
import rasterio
import torch
from torch.utils.flop_counter import FlopCounterMode

from ..common.messages import Listener
from ..engine.core import devices
from ..models.encoder import Encoder
from ..runtime.worker import client
from .common import Scene, header, row, seconds_of


def _encoder_floor(pixels: int) -> float:
    """Its arithmetic on each pixel at the rate of a large matrix product on one thread."""
    with FlopCounterMode(display=False) as counter, torch.no_grad():
        Encoder(6)(torch.zeros(1, 3, 256, 256))
    torch.set_num_threads(1)
    square = torch.rand(2048, 2048).to(devices.resolve("cpu").dtype)
    rate = 2 * 2048**3 / min(seconds_of(torch.mm, square, square)[0] for _ in range(3))
    return float(counter.get_total_flops() / 256**2 * pixels / rate)


def _writing_floor(result: Path, target: Path) -> float:
    """The same geometries into a bare SQLite table, with no attribute and no index."""
    rows = [(bytes(wkb),) for wkb in pyogrio.raw.read(result, layer=0, columns=[])[2]]

    def write() -> None:
        with closing(sqlite3.connect(target)) as database, database:
            database.execute("CREATE TABLE bare (geometry BLOB)")
            database.executemany("INSERT INTO bare VALUES (?)", rows)

    return seconds_of(write)[0]


def report(scene: Scene, folder: Path) -> None:
    options = {"image": str(scene.image), "samples": str(scene.clicks("150-a")), "output": str(folder / "staged.gpkg")}
    spent = client.run("map", options, Listener(), Path(sys.executable))["_seconds"]
    with rasterio.open(scene.image) as image:
        floors = {"decoding": seconds_of(image.read)[0], "encoder": _encoder_floor(image.width * image.height)}
    floors["writing"] = _writing_floor(folder / "staged.gpkg", folder / "bare.sqlite")
    header("Stage", "Processor seconds", "Floor", "Times the floor")
    for stage, seconds in spent.items():
        row(
            stage,
            f"{seconds:.1f}",
            *((f"{floors[stage]:.2f}", f"{seconds / floors[stage]:.1f}") if stage in floors else ("", "")),
        )
