"""What happens to the classes and the corrections while a map is being made."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ...common.classes import LandClass
from .commands.base import Change, Direction, Part
from .commands.classes import ClassesMerged, ClassRenamed
from .commands.results import MapMade


class PendingMap:
    """The worker uses the class names of the moment when it started. This follows them to their present names."""

    def __init__(self, classes: Sequence[LandClass]) -> None:
        self._names = [
            {entry.name: entry.name for entry in classes}
        ]  # one entry more for each change that can be undone
        self._behind = False

    def follow(self, change: Change) -> None:
        command, undone = change.command, change.direction is Direction.UNDONE
        if isinstance(command, (ClassRenamed, ClassesMerged)) and undone and len(self._names) > 1:
            self._names.pop()
        elif isinstance(command, ClassRenamed) and undone:
            self._names[0] = self._replaced(command.new.name, command.old.name)
        elif isinstance(command, ClassRenamed):
            self._names.append(self._replaced(command.old.name, command.new.name))
        elif isinstance(command, ClassesMerged) and not undone:
            self._names.append(self._replaced(command.old.name, command.into.name))
        self._behind |= bool(change.parts & Part.CORRECTIONS) and not isinstance(command, ClassRenamed)

    def arrived(self, path: Path) -> MapMade:
        return MapMade(path, {old: new for old, new in self._names[-1].items() if old != new}, self._behind)

    def _replaced(self, old: str, new: str) -> dict[str, str]:
        return {first: new if present == old else present for first, present in self._names[-1].items()}
