"""`assess`: compare a map with a reference, and write accuracy figures and reports."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...common.counts import estimate_in_words
from ...common.tables import write_table
from ..assessment.assessment import HEADLINES, Assessment, AssessmentSettings, assess
from ..assessment.points import PointComparison
from ..core import feedback
from ..io.outputs import Outputs
from ..io.writer import write_layer
from . import Options, Result, settings


def run(options: Options, outputs: Outputs) -> Result:
    with feedback.stage("Comparing", 0, 0.7):
        assessment = assess(settings.by_name(AssessmentSettings, options))
    comparison, figures = assessment.comparison, assessment.figures
    titles = (HEADLINES if comparison else {}) | {"precision": "precision", "recall": "recall", "f1": "F1"}
    known = [f"{title} {figures[name]:.3f}" for name, title in titles.items() if figures.get(name) is not None]
    feedback.log("; ".join([*known, *map(estimate_in_words, figures.get("counts", ()))]) + ".")
    if "errors" in outputs:
        with outputs.writing("errors") as target:
            _write_errors(target, assessment)
    if "table" in outputs:
        with outputs.writing("table") as target:
            write_table(target, _rows(figures) if comparison else _instance_rows(figures))
    if "figures" in outputs:
        with outputs.writing("figures") as target:
            target.write_text(json.dumps(figures, indent=1, allow_nan=False, ensure_ascii=False), encoding="utf-8")
    if "report" in outputs:
        from ..reports.accuracy import accuracy_page

        with feedback.stage("Writing the report", 0.8, 1), outputs.writing("report") as target:
            target.write_text(accuracy_page(assessment), encoding="utf-8")
    return figures


def _write_errors(target: Path, assessment: Assessment) -> None:
    class_map, comparison = assessment.class_map, assessment.comparison
    if comparison:
        kind = "Point" if isinstance(comparison, PointComparison) else "Polygon"
        write_layer(target, comparison.errors(), class_map.crs, kind)
    elif assessment.instance_errors is not None:
        write_layer(target, [assessment.instance_errors.table(class_map.classes)], class_map.crs, "Point")


def _instance_rows(figures: dict[str, Any]) -> Iterator[Sequence[object]]:
    """One row per counted class."""
    rows = figures.get("instances") or figures["counts"]
    yield list(rows[0])
    for row in rows:
        yield [
            "n/a" if value is None else round(value, 6) if isinstance(value, float) else value for value in row.values()
        ]


def _rows(figures: dict[str, Any]) -> Iterator[Sequence[object]]:
    """One row per reference class: its row of the matrix, then its figures."""
    classes = figures["classes"]
    columns = [name for name in classes[0] if name != "class"]
    yield ["reference class", *(f"mapped as {row['class']}" for row in classes), "not mapped", *columns]
    for row, counts in zip(classes, figures["matrix"], strict=True):
        yield [row["class"], *counts, *("n/a" if row[name] is None else round(row[name], 6) for name in columns)]
