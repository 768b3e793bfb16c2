"""`classify`: image and model to map."""

import hashlib
from dataclasses import asdict
from pathlib import Path

from ..core import feedback
from ..core.threads import Runner
from ..io.image import open_images
from ..io.outputs import Outputs
from ..methods.settings import RunSettings
from ..pipeline.cache import TileCache
from ..pipeline.class_raster import ClassRaster, require_one_grid
from ..pipeline.map_layer import MapWriter
from ..pipeline.model import Model
from ..pipeline.model_storage import load_model
from ..pipeline.plan import TilePlan
from ..pipeline.prediction import predict
from ..pipeline.runner import open_runner
from ..pipeline.training import announce_device
from . import Options, Result, settings


def run(options: Options, outputs: Outputs) -> Result:
    file = Path(options["model"])
    model = load_model(file, RunSettings(options["device"]))
    images = [model.suited(image) for image in open_images(settings.image_source(options))]
    stretch = model.stretch_for(images, options["match_brightness"])
    plan = TilePlan.of(images, stretch, model.segmentation, settings.tiling(options))
    check_outputs(plan, outputs)
    announce_device(model.method)
    with open_runner(options["scheduler"]) as runner, plan.cache(options["work_folder"]) as cache:
        return write_map(options, outputs, plan, cache, model, file, runner)


def check_outputs(plan: TilePlan, outputs: Outputs) -> None:
    outputs.protect(plan.files)
    if "raster" in outputs:
        require_one_grid(plan)


def write_map(
    options: Options, outputs: Outputs, plan: TilePlan, cache: TileCache, model: Model, file: Path, runner: Runner
) -> Result:
    """`file` is where `model` is stored; its digest tells this model's finished tiles from another's."""
    prepared = all(cache.has(f"{tile.name}.segments") for tile in plan.tiles) and not model.method.trains_network
    split = 0.3 if prepared else 0.85
    with feedback.stage("Classifying", 0, split):
        prediction = predict(plan, cache, model, hashlib.sha256(file.read_bytes()).hexdigest()[:16], runner)
    raster = ClassRaster(plan, cache) if "raster" in outputs else None
    mapper = MapWriter(plan, prediction, model.classes, options["dissolve"], options["simplify"], raster)
    with feedback.stage("Writing polygons", split, 1), outputs.writing("output") as target:
        count = mapper.write(target, model, runner)
    if raster:
        with outputs.writing("raster") as target:
            raster.write(target, model.classes)
    return {"objects": count, "_classes": [asdict(entry) for entry in model.classes]}
