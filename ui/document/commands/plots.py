"""Commands for checking a count in random plots."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..contents import Contents
from ..history import Step
from ..plots import Plot, PlotMark
from .base import Command, Part


@dataclass(frozen=True)
class PlotsDrawn(Command):
    """They were drawn on this `revision` of the map."""

    parts = Part.VALIDATION
    undoable = False
    path: Path
    revision: str

    def write(self, contents: Contents) -> None:
        contents.files.samples.notes.set(plots=self.path.name, plots_revision=self.revision, counts="")


@dataclass(frozen=True)
class PlotAnswer(Command):
    """Something that the user has said about one plot."""

    parts = Part.VALIDATION
    plot: Plot


@dataclass(frozen=True)
class MarkAdded(PlotAnswer):
    mark: PlotMark

    def write(self, contents: Contents) -> Step:
        return contents.files.plots.add_mark(self.mark)

    def in_words(self) -> str:
        return f"the mark of a {self.mark.kind} '{self.mark.name}'"


@dataclass(frozen=True)
class MarkRemoved(PlotAnswer):
    key: int

    def write(self, contents: Contents) -> Step:
        return contents.files.plots.remove_mark(self.key)

    def in_words(self) -> str:
        return "the removing of a mark"


@dataclass(frozen=True)
class PlotChecked(PlotAnswer):
    def write(self, contents: Contents) -> Step | None:
        return None if self.plot.checked else contents.files.plots.check(self.plot)

    def in_words(self) -> str:
        return f"the finishing of plot {self.plot.number}"


@dataclass(frozen=True)
class CountsEstimated(Command):
    """The `counts` of `assess`, from the plots as they are now."""

    parts = Part.VALIDATION
    undoable = False
    counts: Sequence[Mapping[str, Any]]

    def write(self, contents: Contents) -> None:
        contents.files.samples.notes.set(counts=json.dumps(self.counts))
