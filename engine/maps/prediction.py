"""The first pass over the tiles: each object's class probabilities, kept in the store."""

import functools
from dataclasses import dataclass

import numpy as np

from .. import reporting
from ..arrays import Array
from ..tiling.runner import Runner
from ..tiling.stitching import stake_claim
from ..tiling.store import Store
from ..tiling.survey import Scene, Survey
from ..tiling.tiles import Tile
from ..training.model import Model
from ..training.shares import Shares, class_areas
from .shaping import Verdicts


@dataclass(frozen=True)
class Prediction:
    """`shares` are those of all tiles together; `key` names this model's results in the store."""

    store: Store
    key: str
    shares: Shares
    sharpness: float

    def verdicts(self, tile: Tile) -> Verdicts:
        """One row per label of the tile's scene, sized by its pixels in the core."""
        kept = self.store.require(f"{tile.name}.{self.key}")
        return Verdicts.of(self.shares.applied(kept["probabilities"], self.sharpness), kept["clicked"], kept["sizes"])


def predict(survey: Survey, store: Store, model: Model, key: str, runner: Runner) -> Prediction:
    if finished := sum(store.has(f"{tile.name}.{key}") for tile in survey.tiles):
        reporting.log(f"Going on from {reporting.counted(finished, 'finished tile')} of {len(survey.tiles)}.")
    clicks = [model.clicks_on(image) for image in survey.images]
    areas = np.sum(
        list(runner.map(functools.partial(_predict_tile, survey, store, model, clicks, key), survey.tiles)), axis=0
    )
    survey.require_pixels(areas.sum())
    return Prediction(store, key, Shares.of(areas, model.clicks[:, 3]), model.sharpness)


def _predict_tile(survey: Survey, store: Store, model: Model, clicks: list[Array], key: str, tile: Tile) -> Array:
    def compute() -> dict[str, Array]:
        scene = Scene(survey, tile, keep=("labels",))
        stake_claim(scene, store)
        objects = np.flatnonzero(scene.core_sizes)
        probabilities = np.full((len(scene.core_sizes), len(model.classes)), 1 / len(model.classes), np.float32)
        if len(objects):
            with reporting.timed("predicting"):
                probabilities[objects] = model.method.classify(scene, objects)
        rows, columns, labels = (clicks[tile.image] - (tile.window.top, tile.window.left, 0)).T
        inside = (rows >= 0) & (rows < tile.window.shape[0]) & (columns >= 0) & (columns < tile.window.shape[1])
        clicked = commonest_labels(scene.labels[rows[inside], columns[inside]], labels[inside], len(probabilities))
        return {"probabilities": probabilities, "clicked": clicked, "sizes": scene.core_sizes}

    kept = store.remember(f"{tile.name}.{key}", compute)
    return class_areas(kept["probabilities"], kept["sizes"])


def commonest_labels(objects: Array, labels: Array, count: int) -> Array:
    """For each of `count` objects the label that most of its samples have, the latest in a tie; -1 without any."""
    result = np.full(count, -1)
    if len(objects):
        pair, votes = np.unique(np.column_stack([objects, labels]), axis=0, return_inverse=True, return_counts=True)[1:]
        order = np.argsort(votes[pair.ravel()], kind="stable")
        result[objects[order]] = labels[order]
    return result
