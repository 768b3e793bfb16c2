"""`classify`: apply a model to an image, and write the map."""

import hashlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ...common.classes import LandClass
from ..core import feedback
from ..core.threads import Runner
from ..io.corrections import read_corrections
from ..io.image import check_apart
from ..io.outputs import Outputs
from ..methods.settings import RunSettings
from ..pipeline.finishing.finished_layer import Finisher
from ..pipeline.fitting.training import announce_device
from ..pipeline.inputs.layer_stack import LayerStack
from ..pipeline.mapping.map_layer import MapWriter
from ..pipeline.mapping.predicted_map import predicted_maps
from ..pipeline.mapping.prediction import predict
from ..pipeline.mapping.tile_raster import ClassRaster, require_one_grid
from ..pipeline.model.model import Model
from ..pipeline.model.paragraph import paragraph
from ..pipeline.model.storage import load_model
from ..pipeline.tiling.cache import TileCache
from ..pipeline.tiling.cluster import open_runner
from ..pipeline.tiling.plan import TilePlan
from . import Options, Result, counting, settings

if TYPE_CHECKING:
    from ..pipeline.counting.run import Counting


def run(options: Options, outputs: Outputs) -> Result:
    file = Path(options["model"])
    model = load_model(file, RunSettings(options["device"]))
    images = [model.suited(image) for image in settings.images(options)]
    stretch = model.stretch_for(images, options["match_brightness"])
    plan = TilePlan.of(images, stretch, model.segmentation, settings.tiling(options))
    layers, needs = LayerStack.beside(settings.layers(options), images), model.method.settings.layer_needs
    plan = plan.with_layers(layers.suited(needs, model.name, match_brightness=options["match_brightness"]))
    check_outputs(plan, outputs)
    counting.check_model(model, options)
    count = counting.prepare(options, model.classes, plan)
    finisher = prepare_finishing(options, model.classes, plan, count)
    announce_device(model.method)
    cache = outputs.hold(plan.cache(options["work_folder"]))
    with open_runner(options["scheduler"]) as runner:
        return write_map(options, outputs, plan, cache, model, file, runner, finisher, count)


def check_outputs(plan: TilePlan, outputs: Outputs) -> None:
    outputs.protect(plan.files)
    check_apart(plan.images)
    if "raster" in outputs:
        require_one_grid(plan)


def prepare_finishing(
    options: Options, classes: list[LandClass], plan: TilePlan, count: "Counting | None"
) -> Finisher | None:
    """None if the objects are to be written as they are."""
    corrections = read_corrections(options["corrections"])
    smooth = bool(count or options["finish"] or options["square"] or options["min_area"] is not None)
    if not (smooth or corrections.change_a_map):
        return None
    if options["simplify"]:
        feedback.log("A finished or corrected map is not simplified further.")
    finisher = Finisher.of(classes, options["min_area"], options["square"] or "", corrections, plan.mask, smooth=smooth)
    finisher = finisher.counting(count.labels) if count else finisher
    return replace(finisher, heights=plan.layers.heights)


def write_map(
    options: Options,
    outputs: Outputs,
    plan: TilePlan,
    cache: TileCache,
    model: Model,
    file: Path,
    runner: Runner,
    finisher: Finisher | None,
    count: "Counting | None",
) -> Result:
    """Classify the tiles and write the map.

    `file` is the model's file. Its hash keeps this model's cached tiles apart from those of other models.
    """
    prepared = all(cache.has(f"{tile.name}.segments") for tile in plan.tiles) and not model.method.trains_network
    split = (0.3 if prepared else 0.85) * (0.8 if finisher else 1)
    start, instances = 0.0, []
    if count:
        start, split = 0.8, 0.8 + 0.17 * split
        with feedback.stage("", 0, start):
            instances = count.find(plan, model.counters, model.image_pixel_size, runner)
    with feedback.stage("Classifying", start, split):
        prediction = predict(plan, cache, model, hashlib.sha256(file.read_bytes()).hexdigest()[:16], runner)
    if finisher:
        with feedback.stage("Finishing", split, split + 0.03):
            sources = predicted_maps(plan, prediction, model, runner)
        with feedback.stage("", split + 0.03, 1):
            counters = tuple(counter for counter in model.counters if count and counter.label in count.labels)
            method = paragraph(replace(model, counters=counters), given_objects=bool(plan.given))
            polygons = finisher.write(sources, cache, outputs, method, plan.images[0].file_grid, instances)
        return {"objects": polygons, "_classes": [asdict(entry) for entry in finisher.classes]}
    model = replace(model, counters=())
    raster = ClassRaster(plan, cache) if "raster" in outputs else None
    mapper = MapWriter(plan, prediction, model.classes, options["dissolve"], options["simplify"], raster)
    with feedback.stage("Writing polygons", split, 1), outputs.writing("output") as target:
        polygons = mapper.write(target, model, runner)
    if raster:
        with outputs.writing("raster") as target:
            raster.write(target, model.classes)
    return {"objects": polygons, "_classes": [asdict(entry) for entry in model.classes]}
