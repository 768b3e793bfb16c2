"""`map`: segment, train and classify, sharing the tiles' work between them."""

from dataclasses import replace

from ...common.errors import OptionError
from ..core import feedback
from ..io.outputs import Outputs
from ..pipeline.fitting.training import Trainer
from ..pipeline.tiling.cluster import open_runner
from ..pipeline.tiling.plan import TilePlan
from . import Options, Result, classify, counting, settings, train


def run(options: Options, outputs: Outputs) -> Result:
    if options["study_area"] and options["mask"]:
        raise OptionError("Both a study area and a mask are set. Clear one of them.")
    trainer = Trainer.prepare(settings.training(options))
    plan = trainer.plan
    if options["study_area"]:
        tiling = replace(settings.tiling(options), mask=options["study_area"])
        plan = TilePlan.of(plan.images, plan.stretch, plan.segmentation, tiling).with_layers(plan.layers)
    classify.check_outputs(plan, outputs)
    count = counting.prepare(options, trainer.samples.classes, plan)
    finisher = classify.prepare_finishing(options, trainer.samples.classes, plan, count)
    cache = outputs.hold(trainer.plan.cache(options["work_folder"]))
    split = (0.4 if count else 0.7) * len(trainer.located) / len(trainer.plan.tiles)
    with open_runner(options["scheduler"]) as runner:
        with feedback.stage("", 0, split):
            model, file, accuracy = train.train(trainer, cache, runner, outputs, "model", count)
        if plan is not trainer.plan:
            cache = outputs.hold(plan.cache(options["work_folder"]))
        with feedback.stage("", split, 1):
            result = classify.write_map(options, outputs, plan, cache, model, file, runner, finisher, count)
    return {**result, "accuracy": accuracy, "working_pixel_size": model.pixel_size}
