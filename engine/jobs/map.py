"""`map`: segment, train and classify, sharing the tiles' work between them."""

import shutil

import numpy as np
import shapely

from ...common.cache import digest
from ..core import feedback
from ..io.outputs import Outputs
from ..pipeline.cache import OneArray
from ..pipeline.model_storage import load_model, save_model
from ..pipeline.runner import open_runner
from ..pipeline.training import Trainer, announce_device
from . import Options, Result, classify, settings, train


def run(options: Options, outputs: Outputs) -> Result:
    trainer = Trainer.prepare(settings.training(options))
    plan, name = trainer.plan, _model_name(trainer)
    classify.check_outputs(plan, outputs)
    finisher = classify.prepare_finishing(options, trainer.samples.classes, plan)
    split = 0.7 * len(trainer.located) / len(plan.tiles)
    with open_runner(options["scheduler"]) as runner, plan.cache(options["work_folder"]) as cache:
        # A killed run's finished tiles belong to the model that it trained, so that model waits beside them.
        estimate, file = cache.load(name, OneArray), cache.folder / f"{name}.ccmodel"
        if estimate and file.exists() and "report" not in outputs:
            model = load_model(file, trainer.method.run)
            announce_device(model.method)
        else:
            with feedback.stage("", 0, split):
                trained = trainer.train(cache, runner)
            model, estimate = trained.model, OneArray(np.array(trained.accuracy, float))
            with cache.writing(file.name) as partial:
                save_model(model, partial)
            cache.save(name, estimate)
            train.write_report(trained, outputs)
            del trained
        if "model" in outputs:
            with outputs.writing("model") as target:
                shutil.copyfile(file, target)
        with feedback.stage("", split, 1):
            result = classify.write_map(options, outputs, plan, cache, model, file, runner, finisher)
    return {**result, "accuracy": None if np.isnan(estimate.values) else float(estimate.values)}


def _model_name(trainer: Trainer) -> str:
    samples, method = trainer.samples, trainer.method
    earlier = trainer.earlier and [array.tobytes() for array in trainer.earlier.method.arrays().values()]
    given = shapely.to_wkb(samples.geometries).tolist(), samples.crs, samples.labels.tolist(), samples.classes
    return digest(given, method.settings, method.run, trainer.all_folds, earlier)
