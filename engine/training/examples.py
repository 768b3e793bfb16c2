"""Turning samples into labelled examples. Only the tiles that hold samples are read."""

import functools
from dataclasses import dataclass

import numpy as np
import shapely

from ...common.errors import SampleError
from .. import reporting
from ..arrays import Array
from ..imagery.grid import crs_name
from ..methods.base import Method, join, take
from ..samples.samples import Samples, objects_under, report_dropped
from ..tiling.runner import Runner
from ..tiling.store import Arrays
from ..tiling.survey import EVERYTHING, Scene, Survey
from ..tiling.tiles import Tile

_PER_CLASS = 1500
_PROBES = 600
Located = dict[Tile, tuple[Array, Array]]


@dataclass(frozen=True)
class Examples:
    """`places` rows are (image, row, column); `features` tell which row of the sample layer an example is from.

    `probes` are unlabelled objects drawn by area, each `hits` times, which show how much of the land each class covers.
    `clicks` are the places and labels of all labelled objects, also those beyond the limit per class.
    """

    arrays: Arrays
    labels: Array
    places: Array
    features: Array
    probes: Arrays
    clicks: Array


def locate(survey: Survey, samples: Samples) -> Located:
    """For each tile with samples: their indexes, and their geometries in its image's pixel coordinates."""
    located = {}
    for index, image in enumerate(survey.images):
        geometries = image.grid.to_pixels(samples.geometries, samples.crs)
        tree = shapely.STRtree(geometries)
        for tile in survey.tiles:
            if tile.image == index and len(found := np.sort(tree.query(tile.core.polygon, "intersects"))):
                located[tile] = found, geometries[found]
    if not located:
        image = survey.images[0]
        raise SampleError(
            f"None of the {len(samples.geometries)} samples of {samples.name} lies on {image.name}. Check the samples' "
            f"CRS ({crs_name(samples.crs)}) against the image's ({crs_name(image.grid.crs)}), and any extent or mask."
        )
    return located


def gather(survey: Survey, located: Located, samples: Samples, method: Method, runner: Runner) -> Examples:
    area = sum(np.prod(tile.core.shape) for tile in located)
    # Large polygons hold more objects than training needs, so each tile describes only its share of a class.
    covers = {
        tile: _cover(tile, shapes, samples.labels[found], method, survey) for tile, (found, shapes) in located.items()
    }
    kept_share = np.minimum(_PER_CLASS / np.maximum(sum(covers.values()), 1), 1)
    work = [
        (
            tile,
            found,
            shapes,
            samples.labels[found],
            np.ceil(2 * covers[tile] * kept_share) + 20,
            np.prod(tile.core.shape) / area,
        )
        for tile, (found, shapes) in located.items()
    ]
    parts = [part for part in runner.map(functools.partial(_describe_tile, survey, method), work) if part]
    if not parts:
        raise SampleError(
            f"All samples of {samples.name} lie on nodata of {survey.images[0].name}, or outside the objects "
            "or mask. Move them."
        )
    pairs, described, probes = (join([part[index] for part in parts]) for index in range(3))
    _report(samples, pairs)
    rows = np.flatnonzero(pairs["described"])
    kept = _capped(pairs["label"][rows], np.full(method.classes, _PER_CLASS), method.run.seed)
    rows = rows[kept]
    clicks = np.column_stack([pairs["place"], pairs["label"]])[np.argsort(pairs["sample"], kind="stable")]
    return Examples(
        take(described, kept),
        pairs["label"][rows],
        pairs["place"][rows],
        samples.features[pairs["sample"][rows]],
        probes,
        clicks.astype(np.int32),
    )


def _cover(tile: Tile, shapes: Array, labels: Array, method: Method, survey: Survey) -> Array:
    """About how many objects each class's samples label in a tile."""
    inside, size = shapely.clip_by_rect(shapes, *tile.core.polygon.bounds), survey.segmenting.size
    return np.bincount(labels, 1 + shapely.area(inside) / size**2 + shapely.length(inside) / size, method.classes)


def _capped(labels: Array, limits: Array, seed: int) -> Array:
    order = np.random.default_rng(seed).permutation(len(labels))
    return np.sort(np.concatenate([order[labels[order] == label][: int(limit)] for label, limit in enumerate(limits)]))


def _describe_tile(
    survey: Survey, method: Method, work: tuple[Tile, Array, Array, Array, Array, float]
) -> list[Arrays]:
    tile, found, shapes, labels, limits, probe_share = work
    scene = Scene(survey, tile, keep=EVERYTHING)
    sample, objects, places = objects_under(scene, shapes)
    if not len(objects):
        return []
    distinct = np.unique(objects.astype(np.int64) * method.classes + labels[sample], return_index=True)[1]
    chosen = np.sort(distinct[_capped(labels[sample][distinct], limits, method.run.seed)])
    count = int(np.ceil(_PROBES * probe_share))
    running = np.cumsum(scene.core_sizes)
    probes, hits = np.unique(
        np.searchsorted(running, (np.arange(count) + 0.5) * running[-1] / count), return_counts=True
    )
    described = method.describe(scene, np.concatenate([objects[chosen], probes]))
    by_label = np.unique(objects[distinct], return_counts=True)
    pairs = {
        "sample": found[sample],
        "label": labels[sample],
        "place": np.column_stack([np.full(len(places), tile.image), places + tile.window[:2]]),
        "described": np.isin(np.arange(len(sample)), chosen),
        "disputed": np.isin(objects, by_label[0][by_label[1] > 1]),
    }
    return [pairs, take(described, np.s_[: len(chosen)]), take(described, np.s_[len(chosen) :]) | {"hits": hits}]


def _report(samples: Samples, pairs: Arrays) -> None:
    unused = len(samples.geometries) - len(np.unique(pairs["sample"]))
    report_dropped(unused, samples.name, "off the image, on nodata, or outside the extent, mask or objects")
    if disputed := len(np.unique(pairs["sample"][pairs["disputed"]])):
        reporting.warn(
            f"{disputed} samples of {samples.name} disagree with another on the same object. "
            "All are used for training, "
            "and the commonest class labels the object. Smaller objects would keep them apart."
        )
