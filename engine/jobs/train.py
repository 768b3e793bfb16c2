"""`train`: image and samples to model."""

from ..outputs import Outputs
from ..tiling.runner import open_runner
from ..training import model_file
from ..training.course import Course, Outcome
from . import Options, Result


def run(options: Options, outputs: Outputs) -> Result:
    course = Course.plan(options)
    outputs.protect(course.survey.files)
    with open_runner(options.scheduler) as runner, course.survey.stored(options.work_folder) as (survey, _):
        outcome = course.train(survey, runner)
    with outputs.writing("output") as target:
        model_file.save(outcome.model, target)
    write_report(outcome, outputs)
    return {"accuracy": outcome.accuracy}


def write_report(outcome: Outcome, outputs: Outputs) -> None:
    if "report" in outputs:
        from ..reports.training import training_page

        with outputs.writing("report") as target:
            target.write_text(training_page(outcome), encoding="utf-8")
