"""The parts of the accuracy report that are about instances: the corrected totals, and precision and recall."""

from typing import Any

from ...common.classes import LandClass
from ...common.counts import estimate_in_words, plural
from ..assessment.instance_matching import MIN_OVERLAPS
from .page import Html, bar, named, note, percent, table, tag

Figures = dict[str, Any]
_SCORES = ("precision", "recall", "f1")


def count_headlines(figures: Figures) -> list[tuple[str, str]]:
    totals = [
        (f"{plural(row['class'])} (95% interval: {row['low']:,} to {row['high']:,})", f"{row['total']:,}")
        for row in figures.get("counts", ())
    ]
    if not figures.get("instances"):
        return totals
    titles = ("Precision of the instances", "Recall", "F1")
    return [*totals, *((title, percent(figures[name])) for title, name in zip(titles, _SCORES, strict=True))]


def count_sections(figures: Figures, classes: list[LandClass]) -> list[Html]:
    titles = {entry.name: named(entry) for entry in classes}
    return [*_totals(figures.get("counts", []), titles), *_matches(figures.get("instances", []), titles)]


def count_paragraph(figures: Figures) -> str:
    """The method and the results in words, for users to paste into their own reports."""
    sentences = []
    if totals := figures.get("counts"):
        sentences.append(
            f"The count was checked in {totals[0]['plots']} random plots, and corrected for the missed and the false "
            f"instances that were marked in them. The result was {'; '.join(map(estimate_in_words, totals))}."
        )
    for row in figures.get("instances", ()):
        scores = [percent(row[name]) for name in _SCORES]
        sentences.append(
            f"Matched one to one with {row['reference']:,} reference {row['truth']}, the class '{row['class']}' had a "
            f"precision of {scores[0]}, a recall of {scores[1]} and an F1 of {scores[2]}."
        )
    return " ".join(sentences)


def _totals(rows: list[Figures], titles: dict[str, Html]) -> list[Html]:
    if not rows:
        return []
    header = ("Class", "Mapped", "Of these, in the plots", "Missed", "False", "Corrected total", "95% interval")
    names = ("mapped", "checked_instances", "missed", "false", "total")
    cells = [
        (titles[row["class"]], *(f"{row[name]:,}" for name in names), f"{row['low']:,} to {row['high']:,}")
        for row in rows
    ]
    remark = (
        f"The errors that were marked in {rows[0]['plots']} random plots are extended to the rest of the map. "
        "More plots give a narrower interval. It allows for errors that the plots did not show, but not for "
        "things that cannot be seen in the image, or for many errors in one small place that no plot met."
    )
    return [tag("h2", "Corrected count"), table(header, cells), note(remark)]


def _matches(rows: list[Figures], titles: dict[str, Html]) -> list[Html]:
    if not rows:
        return []
    names = ("reference", "mapped", "matched", "missed", "false")
    counts = [(titles[row["class"]], *(f"{row[name]:,}" for name in names)) for row in rows]
    scores = [
        (titles[row["class"]], title, *(bar(row[prefix + name]) for name in _SCORES))
        for row in rows
        for title, prefix in (("found", ""), ("outlined", "outlined_"))
        if not prefix or row["truth"] != "points"
    ]
    kinds = {row["truth"] for row in rows}
    remarks = [
        "Precision is the share of the mapped instances that are true. Recall is the share of the true ones that were "
        "mapped. The reference is taken to hold every true instance, each as one feature.",
        *(["Found: the centre of a mapped instance lies in the true one."] if kinds != {"points"} else []),
        *(["Found: the true point lies in a mapped instance."] if "points" in kinds else []),
        *(
            f"Outlined: the two {kind} share at least {MIN_OVERLAPS[kind]:.0%} of their union."
            for kind in sorted(kinds - {"points"})
        ),
    ]
    if examples := sum(row["examples"] for row in rows):
        remarks.append(f"Your examples ({examples:,}) are in the first two columns, but are not scored.")
    return [
        tag("h2", "Instances"),
        table(("Class", "In the reference", "Mapped", "Matched", "Missed", "False"), counts),
        tag("p"),
        table(("Class", "Match", "Precision", "Recall", "F1"), scores),
        note(" ".join(remarks)),
    ]
