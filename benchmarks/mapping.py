"""Many maps of one scene in this process, with its objects and features computed once."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pyogrio
import rasterio
import shapely

from ..common import encoder_choice
from ..engine import jobs
from ..engine.core.arrays import Array
from ..engine.core.rasterize import burn
from ..engine.io.datasets import grid_of
from ..engine.io.image import ImageSource
from ..engine.labelling.session import Session
from ..engine.pipeline.tiling.cache import TileCache
from ..engine.pipeline.tiling.plan import TilePlan, TilingSettings
from .common import Scene


class Scores(NamedTuple):
    accuracy: float
    mean_iou: float
    calibration_error: float


@contextlib.contextmanager
def keeping_tiles(folder: Path) -> Iterator[None]:
    """Commands keep their finished tiles in `folder`. A later one takes them up, as it does after a cancelled run."""

    def cache(plan: TilePlan, work_folder: str | None = None) -> contextlib.AbstractContextManager[TileCache]:
        (folder / plan.key()).mkdir(parents=True, exist_ok=True)
        return contextlib.nullcontext(TileCache(folder / plan.key()))

    with mock.patch.object(TilePlan, "cache", cache):
        yield


def open_session(scene: Scene, encoder: str) -> Session:
    """The panel's session, as it is once its background work is done."""
    with mock.patch.dict(os.environ, {encoder_choice.VARIABLE: encoder}):
        session, samples = Session(ImageSource((str(scene.image),)), TilingSettings()), np.empty((0, 2), int)
        while (second := session.wanted_second) and second.missing(samples):
            second.encode_next(samples, None)
    return session


def clicks_of(scene: Scene, draw: str) -> tuple[Array, Array]:
    """A stored draw such as 20-a, its first clicks such as 5-a, or a fresh draw with its seed, such as 20-7."""
    size, _, name = draw.partition("-")
    if name.isdecimal():
        return scene.fresh_points(int(size), int(name))
    return scene.points(draw if scene.clicks(draw).exists() else f"20-{name}", int(size))


def map_clicks(scene: Scene, clicks: tuple[Array, Array], folder: Path, **options: Any) -> dict[str, Any]:
    """Run `map`. The result's `output` is the map, and its `scores` are that map's."""
    samples, output = scene.write_clicks(folder / "clicks.gpkg", *clicks), folder / "map.fgb"
    with keeping_tiles(folder / "tiles"):
        result = jobs.run(
            "map", {"image": scene.image, "samples": samples, "field": "code", "output": output} | options
        )
    return {**result, "scores": scores_of(scene, output)}


def scores_of(scene: Scene, result: Path) -> Scores:
    """The judge's two figures, and the expected calibration error in ten bins of confidence, over the scored pixels."""
    _, _, wkb, (codes, confidence) = pyogrio.raw.read(result, layer=0, columns=["code", "confidence"])
    with rasterio.open(scene.image) as image:
        grid, truth = grid_of(image), scene.truth()
    polygon, truth = burn(grid.to_pixels(shapely.from_wkb(wkb)), grid.box)[truth > 0], truth[truth > 0]
    found, confidence = np.append(0, codes)[polygon], np.append(0, confidence)[polygon]
    gaps = np.bincount(np.minimum(confidence * 10, 9).astype(int), confidence - (found == truth))
    pairs = ((truth == code, found == code) for code in np.unique(truth))
    mean_iou = np.mean([(true & mapped).sum() / (true | mapped).sum() for true, mapped in pairs])
    return Scores(float(np.mean(found == truth)), float(mean_iou), float(np.abs(gaps).sum() / len(truth)))
