"""`compare`: several methods on the user's own image and samples."""

import re

from ...common.errors import OptionError
from ...common.tables import write_table
from ..core import feedback
from ..io.outputs import Outputs
from ..pipeline.fitting.comparison import Share, Size, best_of, p_against_smaller, run_trials
from ..pipeline.fitting.training import Trainer
from . import Options, Result, settings


def run(options: Options, outputs: Outputs) -> Result:
    sizes, trials, count = _sizes(options["sizes"]), [], len(options["methods"])
    if options["weights"] and {"osa-cnn", "iocnn"} <= set(options["methods"]):
        raise OptionError(
            "osa-cnn and iocnn need different ImageNet weights, so one file cannot serve both. "
            "Turn on 'Download ImageNet weights' instead, or compare them in two runs."
        )
    for done, method in enumerate(options["methods"]):
        with feedback.stage(f"Trying {method}", done / count, (done + 1) / count):
            trainer = Trainer.prepare(settings.training({**options, "method": method}))
            trials += run_trials(trainer, sizes, options["repeats"])
    rows = [
        {
            "method": trial.method,
            "samples_per_class": trial.size_name,
            "mean": trial.mean,
            "deviation": trial.deviation,
            "seconds": trial.seconds,
            "p_value": trial.p_value(best_of(trials, trial.size)),
            "p_smaller_size": p_against_smaller(trials, trial),
            "accuracies": trial.accuracies,
        }
        for trial in trials
    ]
    for trial in trials:
        unit = "of the samples" if isinstance(trial.size, Share) else "samples per class"
        feedback.log(f"{trial.method}, {trial.size_name} {unit}: {trial.mean:.1%} ± {trial.deviation:.1%}")
    if "table" in outputs:
        columns = list(rows[0])[:-1]
        with outputs.writing("table") as target:
            cells = [["n/a" if row[name] is None else row[name] for name in columns] for row in rows]
            write_table(target, [columns, *cells])
    if "report" in outputs:
        from ..reports.comparison import comparison_page

        with outputs.writing("report") as target:
            target.write_text(comparison_page(trials), encoding="utf-8")
    return {"best": best_of(trials, sizes[-1]).method, "trials": rows}


def _sizes(text: str) -> list[Size]:
    words = set(re.sub(r"\s+%", "%", text.lower()).replace(",", " ").replace(";", " ").split())
    if words and all(re.fullmatch("[1-9][0-9]?%", word) for word in words):
        return [Share(percent) for percent in sorted(int(word[:-1]) for word in words)]
    if not words or not all(word == "all" or (word.isdecimal() and int(word) > 0) for word in words):
        raise OptionError(f"'{text}' is not a list of sample sizes. Write it like 5,10,all or like 10%,30%,50%.")
    return [*sorted({int(word) for word in words - {"all"}}), *([None] if "all" in words else [])]
