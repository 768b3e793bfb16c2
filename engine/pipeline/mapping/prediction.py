"""The first pass over the tiles: each object's class probabilities, kept in the cache."""

import functools
from dataclasses import dataclass

import numpy as np

from ...core import feedback
from ...core.arrays import Array, Labels, ObjectIds, Probabilities, Sizes
from ...core.classification import Classification
from ...core.threads import Runner
from ...training.priors import ClassPriors, class_areas
from ..model.model import Model
from ..tiling.cache import TileCache
from ..tiling.plan import TilePlan
from ..tiling.stitching import stake_claim
from ..tiling.tile_data import TileData
from ..tiling.tiles import Tile


@dataclass(frozen=True)
class _TilePrediction:
    probabilities: Probabilities  # before the class priors
    clicked: Labels  # -1 where the user gave none
    sizes: Sizes


@dataclass(frozen=True)
class Prediction:
    """A model's results for all tiles.

    `priors` are those of all tiles together; `key` names this model's results in the cache.
    """

    cache: TileCache
    key: str
    priors: ClassPriors
    inverse_temperature: float

    def classification(self, tile: Tile) -> Classification:
        """One row per object of the tile, sized by its pixels in the core."""
        kept = self.cache.require(f"{tile.name}.{self.key}", _TilePrediction)
        probabilities = self.priors.applied(kept.probabilities, self.inverse_temperature)
        return Classification.of(probabilities, kept.clicked, kept.sizes)


def predict(plan: TilePlan, cache: TileCache, model: Model, key: str, runner: Runner) -> Prediction:
    if finished := sum(cache.has(f"{tile.name}.{key}") for tile in plan.tiles):
        feedback.log(f"Continuing from {feedback.counted(finished, 'finished tile')} of {len(plan.tiles)}.")
    clicks = [model.clicks_on(image) for image in plan.images]
    work = functools.partial(_predict_tile, plan, cache, model, clicks, key)
    areas = np.sum(list(runner.map(work, plan.tiles)), axis=0)
    plan.require_pixels(areas.sum())
    return Prediction(cache, key, ClassPriors.of(areas, model.clicks[:, 3]), model.inverse_temperature)


def _predict_tile(plan: TilePlan, cache: TileCache, model: Model, clicks: list[Array], key: str, tile: Tile) -> Sizes:
    def compute() -> _TilePrediction:
        data = TileData(plan, cache, tile)
        stake_claim(data)
        objects = np.flatnonzero(data.core_sizes)
        probabilities = np.full((len(data.core_sizes), len(model.classes)), 1 / len(model.classes), np.float32)
        if len(objects):
            with feedback.timed("predicting"):
                probabilities[objects] = data.classify(model.method, objects)
        in_window = clicks[tile.image][tile.window.holds(clicks[tile.image][:, :2])]
        clicked = data.segments[tuple((in_window[:, :2] - tile.window[:2]).T)]
        return _TilePrediction(
            probabilities, commonest_labels(clicked, in_window[:, 2], len(probabilities)), data.core_sizes
        )

    kept = cache.remember(f"{tile.name}.{key}", _TilePrediction, compute)
    return class_areas(kept.probabilities, kept.sizes)


def commonest_labels(objects: ObjectIds, labels: Labels, count: int) -> Labels:
    """For each of `count` objects the label that most of its samples have, the latest in a tie; -1 without any."""
    result = np.full(count, -1)
    if len(objects):
        pair, votes = np.unique(np.column_stack([objects, labels]), axis=0, return_inverse=True, return_counts=True)[1:]
        order = np.argsort(votes[pair.ravel()], kind="stable")
        result[objects[order]] = labels[order]
    return result
