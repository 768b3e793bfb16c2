"""Turning samples into labelled examples. Only the tiles that hold samples are read."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ....common.errors import SampleError
from ...core import feedback
from ...core.arrays import Array, Indexes, Labels, Mask, Rows, Sizes
from ...core.threads import Runner
from ...io.samples import Samples, report_dropped
from ...methods.base import Method
from ...training.training_set import TrainingSet
from ..tiling.cache import TileCache
from ..tiling.plan import TilePlan
from ..tiling.tile_data import TileData
from .sample_objects import TileSamples, objects_under

_PER_CLASS = 1500
_AREA_POINTS = 600


@dataclass(frozen=True)
class SampledObjects:
    """The training examples that the samples give.

    `places` and `layer_rows` tell where each training example is, and which feature of the layer labelled it.
    """

    training: TrainingSet[Any]
    places: Array  # (n, 3) as (image, row, column)
    layer_rows: Indexes
    clicks: Array  # the place and label of every labelled object, also of those beyond the limit per class
    area_sample: Rows  # unlabelled examples under evenly spread points, which show how much land each class covers
    area_hits: Sizes  # the points on each of them


@dataclass(frozen=True)
class _Pairs(Rows):
    """Each sample with each object that it labels."""

    samples: Indexes
    labels: Labels
    places: Array
    chosen: Mask  # as an example
    disputed: Mask  # another sample gives the object another class


@dataclass(frozen=True)
class _TileWork:
    samples: TileSamples
    limits: Array  # of examples, per class
    area_points: int


def sample_objects(
    plan: TilePlan,
    cache: TileCache,
    located: Sequence[TileSamples],
    samples: Samples,
    method: Method[Any],
    runner: Runner,
) -> SampledObjects:
    areas = np.array([np.prod(in_tile.tile.core.shape) for in_tile in located])
    # Large polygons hold more objects than training needs, so each tile gives only its share of a class.
    counts = np.array([_expected_objects(in_tile, plan.segmentation.size, method.classes) for in_tile in located])
    limits = np.ceil(2 * counts * np.minimum(_PER_CLASS / np.maximum(counts.sum(axis=0), 1), 1)) + 20
    work = list(map(_TileWork, located, limits, np.ceil(_AREA_POINTS * (areas / areas.sum())).astype(int)))
    parts = [part for part in runner.map(functools.partial(_sample_tile, plan, cache, method), work) if part]
    if not parts:
        raise SampleError(
            f"All samples of {samples.name} lie on nodata of {plan.images[0].name}, or outside the objects "
            "or mask. Move them."
        )
    all_pairs, examples, area_samples, hits = zip(*parts, strict=True)
    pairs = _Pairs.joined(all_pairs)
    _report(samples, pairs)
    clicks = np.column_stack([pairs.places, pairs.labels])[np.argsort(pairs.samples, kind="stable")].astype(np.int32)
    kept = _capped(pairs.labels[pairs.chosen], np.full(method.classes, _PER_CLASS), method.run.seed)
    used = pairs[pairs.chosen][kept]
    training = TrainingSet(Rows.joined(examples)[kept], used.labels)
    layer_rows = samples.layer_rows[used.samples]
    return SampledObjects(training, used.places, layer_rows, clicks, Rows.joined(area_samples), np.concatenate(hits))


def _expected_objects(in_tile: TileSamples, size: float, classes: int) -> Array:
    """About how many objects of this width each class's samples label in a tile."""
    inside = shapely.clip_by_rect(in_tile.geometries, *in_tile.tile.core.polygon.bounds)
    return np.bincount(in_tile.labels, 1 + shapely.area(inside) / size**2 + shapely.length(inside) / size, classes)


def _capped(labels: Labels, limits: Array, seed: int) -> Indexes:
    order = np.random.default_rng(seed).permutation(len(labels))
    return np.sort(np.concatenate([order[labels[order] == label][: int(limit)] for label, limit in enumerate(limits)]))


def _sample_tile(
    plan: TilePlan, cache: TileCache, method: Method[Any], work: _TileWork
) -> tuple[_Pairs, Rows, Rows, Sizes] | None:
    """The pairs, the examples of those chosen, and the tile's area sample with its hits."""
    data, points = TileData(plan, cache, work.samples.tile), work.area_points
    sample, objects, places = objects_under(data, work.samples.geometries)
    if not len(objects):
        return None
    labels = work.samples.labels[sample]
    distinct = np.unique(objects.astype(np.int64) * method.classes + labels, return_index=True)[1]
    chosen = np.sort(distinct[_capped(labels[distinct], work.limits, method.run.seed)])
    running = np.cumsum(data.core_sizes)
    spread = (np.arange(points) + 0.5) * running[-1] / points
    hit, hits = np.unique(np.searchsorted(running, spread), return_counts=True)
    examples = data.examples(method, np.concatenate([objects[chosen], hit]), places[chosen])
    places = np.column_stack([np.full(len(places), data.tile.image), places])
    disputed = np.bincount(objects[distinct])[objects] > 1
    pairs = _Pairs(work.samples.indexes[sample], labels, places, np.isin(np.arange(len(sample)), chosen), disputed)
    return pairs, examples[: len(chosen)], examples[len(chosen) :], hits


def _report(samples: Samples, pairs: _Pairs) -> None:
    unused = len(samples.geometries) - len(np.unique(pairs.samples))
    report_dropped(unused, samples.name, "off the image, on nodata, or outside the extent, mask or objects")
    if disputed := len(np.unique(pairs.samples[pairs.disputed])):
        feedback.warn(
            f"{disputed} samples of {samples.name} disagree with another on the same object. All are used for "
            "training, and the commonest class labels the object. Smaller objects would keep them apart."
        )
