"""`map`: segment, train and classify, sharing the tiles' work between them."""

import shutil

import numpy as np
import shapely

from ...common.cache import digest
from .. import reporting
from ..outputs import Outputs
from ..tiling.runner import open_runner
from ..training import model_file
from ..training.course import Course, announce_device
from . import Options, Result, classify, train


def run(options: Options, outputs: Outputs) -> Result:
    course = Course.plan(options)
    classify.check_outputs(course.survey, outputs)
    name, split = _model_name(course), 0.7 * len(course.located) / len(course.survey.tiles)
    with open_runner(options.scheduler) as runner, course.survey.stored(options.work_folder) as (survey, store):
        # A killed run's finished tiles belong to the model that it trained, so that model waits beside them.
        earlier, file = store.load(name), store.folder / f"{name}.ccmodel"
        if earlier and file.exists() and "report" not in outputs:
            model, accuracy = model_file.load(file, course.method.run), earlier["accuracy"].tolist()
            announce_device(model.method)
        else:
            with reporting.stage("", 0, split):
                outcome = course.train(survey, runner)
            model, accuracy = outcome.model, [] if outcome.accuracy is None else [outcome.accuracy]
            with store.writing(file.name) as partial:
                model_file.save(model, partial)
            store.save(name, {"accuracy": np.array(accuracy)})
            train.write_report(outcome, outputs)
            del outcome
        if "model" in outputs:
            with outputs.writing("model") as target:
                shutil.copyfile(file, target)
        with reporting.stage("", split, 1):
            result = classify.write_map(options, outputs, survey, store, model, file, runner)
    return {**result, "accuracy": accuracy[0] if accuracy else None}


def _model_name(course: Course) -> str:
    samples, method = course.samples, course.method
    earlier = course.earlier and [array.tobytes() for array in course.earlier.method.state().values()]
    shapes = shapely.to_wkb(samples.geometries).tolist()
    return digest(
        shapes,
        samples.crs,
        samples.labels.tolist(),
        samples.classes,
        method.recipe,
        method.run,
        course.all_folds,
        earlier,
    )
