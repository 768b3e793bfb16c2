"""`classify`: image and model to map."""

import hashlib
from dataclasses import asdict
from pathlib import Path

from .. import reporting
from ..imagery.image import images_of
from ..maps.class_raster import ClassRaster, require_one_grid
from ..maps.map_layer import Mapper
from ..maps.prediction import predict
from ..methods.base import Run
from ..outputs import Outputs
from ..tiling.runner import Runner, open_runner
from ..tiling.store import Store
from ..tiling.survey import Survey
from ..training import model_file
from ..training.course import announce_device
from ..training.model import Model
from . import Options, Result


def run(options: Options, outputs: Outputs) -> Result:
    model = model_file.load(Path(options.model), Run(options.device))
    images = [model.suited(image) for image in images_of(options)]
    planned = Survey.plan(options, images, model.stretch_for(images, options.match_brightness), model.segmenting)
    check_outputs(planned, outputs)
    announce_device(model.method)
    with open_runner(options.scheduler) as runner, planned.stored(options.work_folder) as (survey, store):
        return write_map(options, outputs, survey, store, model, Path(options.model), runner)


def check_outputs(survey: Survey, outputs: Outputs) -> None:
    outputs.protect(survey.files)
    if "raster" in outputs:
        require_one_grid(survey)


def write_map(
    options: Options, outputs: Outputs, survey: Survey, store: Store, model: Model, file: Path, runner: Runner
) -> Result:
    """`file` is where `model` is stored; its digest tells this model's finished tiles from another's."""
    described = all(store.has(f"{tile.name}.labels") for tile in survey.tiles) and not model.method.trains_network
    split = 0.3 if described else 0.85
    with reporting.stage("Classifying", 0, split):
        prediction = predict(survey, store, model, hashlib.sha256(file.read_bytes()).hexdigest()[:16], runner)
    raster = ClassRaster(survey, store) if "raster" in outputs else None
    mapper = Mapper(survey, prediction, model.classes, options.dissolve, options.simplify, raster)
    with reporting.stage("Writing polygons", split, 1), outputs.writing("output") as target:
        count = mapper.write(target, model, runner)
    if raster:
        with outputs.writing("raster") as target:
            raster.write(target, model.classes)
    return {"objects": count, "_classes": [asdict(entry) for entry in model.classes]}
