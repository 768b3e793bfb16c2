"""`train`: image and samples to model."""

from ..io.outputs import Outputs
from ..pipeline.model_storage import save_model
from ..pipeline.runner import open_runner
from ..pipeline.training import Trainer, TrainingResult
from . import Options, Result, settings


def run(options: Options, outputs: Outputs) -> Result:
    trainer = Trainer.prepare(settings.training(options))
    outputs.protect(trainer.plan.files)
    with open_runner(options["scheduler"]) as runner, trainer.plan.cache(options["work_folder"]) as cache:
        trained = trainer.train(cache, runner)
    with outputs.writing("output") as target:
        save_model(trained.model, target)
    write_report(trained, outputs)
    return {"accuracy": trained.accuracy}


def write_report(trained: TrainingResult, outputs: Outputs) -> None:
    if "report" in outputs:
        from ..reports.training import training_page

        with outputs.writing("report") as target:
            target.write_text(training_page(trained), encoding="utf-8")
