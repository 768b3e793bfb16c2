"""`patches`: the axes and patches of OSA-CNN as layers."""

import functools

import numpy as np
import pyarrow as pa
import shapely

from .. import reporting
from ..arrays import Array, Labels, Mask
from ..imagery.image import images_of
from ..imagery.stretch import Stretch
from ..maps import writer
from ..outputs import Outputs
from ..patches import axes
from ..segmentation.segmenters import choose_settings
from ..tiling.runner import Runner
from ..tiling.survey import Scene, Survey
from ..tiling.tiles import Tile
from . import Options, Result

_OBJECTS_PER_TILE = 10**7


def run(options: Options, outputs: Outputs) -> Result:
    images = images_of(options)
    stretch = Stretch.measure(images)
    planned = Survey.plan(options, images, stretch, choose_settings(options, axes.SEGMENTING, images, stretch))
    counts: dict[str, int] = {}
    with planned.stored() as (survey, _):
        for name, layer, kind in (("output", _patches, "Polygon"), ("axes", _axes, "MultiLineString")):
            if name in outputs:
                with (
                    reporting.stage("Placing patches", len(counts) / 2, len(counts) / 2 + 0.5),
                    outputs.writing(name) as target,
                ):
                    batches = Runner().map(functools.partial(layer, survey), survey.tiles)
                    counts[name] = writer.write_layer(target, batches, images[0].grid.crs, kind)
        survey.require_pixels(counts["output"])
    return {"patches": counts["output"]}


def _skeleton(survey: Survey, tile: Tile) -> tuple[Scene, Array, Mask]:
    scene = Scene(survey, tile, keep=("labels",))
    width = axes.widths(scene.labels)
    return scene, width, axes.main_axes(scene.labels, width)


def _table(scene: Scene, geometries: Array, owners: Array, columns: dict[str, Array]) -> pa.RecordBatch:
    survey = scene.survey
    ids = (
        scene.given_features[owners]
        if survey.given
        else survey.tiles.index(scene.tile) * _OBJECTS_PER_TILE + owners.astype(np.int64)
    )
    return writer.table(writer.placed(geometries, scene.grid, survey.images[0].grid.crs), {"object": ids, **columns})


def _patches(survey: Survey, tile: Tile) -> pa.RecordBatch:
    scene, width, skeleton = _skeleton(survey, tile)
    objects = scene.core_objects()
    centres, counts = axes.axis_patches(scene.labels, width, skeleton)
    row, rank = np.nonzero(np.arange(axes.MAX_PATCHES) < counts[objects, None])
    places = centres[objects[row], rank]
    half, (y, x) = width[tuple(places.T)].astype(float), (places + tile.window[:2] + 0.5).T
    return _table(
        scene,
        shapely.box(x - half, y - half, x + half, y + half),
        objects[row],
        {"rank": rank + 1, "side_px": 2 * half},
    )


def _axes(survey: Survey, tile: Tile) -> pa.RecordBatch:
    scene, _, skeleton = _skeleton(survey, tile)
    owners, steps = _steps(np.pad(scene.labels * (skeleton & np.isin(scene.labels, scene.core_objects())), 1))
    objects, group = np.unique(owners, return_inverse=True)
    lines = np.empty(0, object)
    if len(steps):
        joined = shapely.line_merge(
            shapely.multilinestrings(shapely.linestrings((steps + tile.window[:2] - 0.5)[..., ::-1]), group)
        )
        lines = shapely.multilinestrings(*shapely.get_parts(joined, return_index=True))
    return _table(scene, lines, objects, {})


def _steps(axis: Labels) -> tuple[Array, Array]:
    """Pairs of neighbouring axis pixels, by owner. A diagonal that a corner already bridges is left out."""
    places, steps = np.argwhere(axis), []
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        rows, columns = places.T
        bridged = down * across != 0 and (axis[rows + down, columns] | axis[rows, columns + across]) > 0
        starts = places[(axis[rows + down, columns + across] == axis[rows, columns]) & ~np.asarray(bridged)]
        steps.append(np.stack([starts, starts + np.array([down, across])], axis=1))
    pairs = np.concatenate(steps)
    owners = axis[tuple(pairs[:, 0].T)]
    return np.sort(owners), pairs[np.argsort(owners, kind="stable")]
