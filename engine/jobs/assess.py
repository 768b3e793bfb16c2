"""`assess`: compare a map with a reference, and write accuracy figures and reports."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from ...common.tables import write_table
from ..assessment.assessment import AssessmentSettings, assess
from ..assessment.points import PointComparison
from ..core import feedback
from ..io.outputs import Outputs
from ..io.writer import write_layer
from . import Options, Result, settings

_HEADLINES = {
    "oa": "overall accuracy",
    "kappa": "kappa",
    "miou": "mean IoU",
    "aa": "average accuracy",
    "adjusted_oa": "area-adjusted overall accuracy",
}


def run(options: Options, outputs: Outputs) -> Result:
    with feedback.stage("Comparing", 0, 0.7):
        assessment = assess(settings.by_name(AssessmentSettings, options))
    comparison, figures = assessment.comparison, assessment.figures
    known = [f"{title} {figures[name]:.3f}" for name, title in _HEADLINES.items() if figures[name] is not None]
    feedback.log("; ".join(known) + ".")
    if "errors" in outputs:
        with outputs.writing("errors") as target:
            kind = "Point" if isinstance(comparison, PointComparison) else "Polygon"
            write_layer(target, comparison.errors(), comparison.class_map.crs, kind)
    if "table" in outputs:
        with outputs.writing("table") as target:
            write_table(target, _rows(figures))
    if "figures" in outputs:
        with outputs.writing("figures") as target:
            target.write_text(json.dumps(figures, indent=1, allow_nan=False, ensure_ascii=False), encoding="utf-8")
    if "report" in outputs:
        from ..reports.accuracy import accuracy_page

        with feedback.stage("Writing the report", 0.8, 1), outputs.writing("report") as target:
            target.write_text(accuracy_page(assessment), encoding="utf-8")
    return figures


def _rows(figures: dict[str, Any]) -> Iterator[Sequence[object]]:
    """One row per reference class: its row of the matrix, then its figures."""
    classes = figures["classes"]
    columns = [name for name in classes[0] if name != "class"]
    yield ["reference class", *(f"mapped as {row['class']}" for row in classes), "not mapped", *columns]
    for row, counts in zip(classes, figures["matrix"], strict=True):
        yield [row["class"], *counts, *("n/a" if row[name] is None else round(row[name], 6) for name in columns)]
