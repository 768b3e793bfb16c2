"""Undo and redo."""

from __future__ import annotations

from enum import Enum, auto
from typing import Callable

from qgis.PyQt.QtCore import QObject, pyqtSignal

# Reverts a change, and returns the step that makes it again.
Step = Callable[[], "Step"]


class Move(Enum):
    RECORDED = auto()
    UNDONE = auto()
    REDONE = auto()


class History(QObject):
    """`depth` counts the changes that can be undone. `moved` follows `changed`, and tells how."""

    changed = pyqtSignal()
    moved = pyqtSignal(Move)

    def __init__(self) -> None:
        super().__init__()
        self._undo: list[list[Step]] = []
        self._redo: list[list[Step]] = []

    @property
    def depth(self) -> int:
        return len(self._undo)

    @property
    def can_undo(self) -> bool:
        return bool(self._undo)

    @property
    def can_redo(self) -> bool:
        return bool(self._redo)

    def record(self, step: Step, *, continuing: bool = False) -> None:
        """A change that is `continuing` the last, as in a drag, is undone with it."""
        if continuing and self._undo:
            self._undo[-1].append(step)
        else:
            self._undo.append([step])
        self._redo.clear()
        self.changed.emit()
        self.moved.emit(Move.RECORDED)

    def clear(self) -> None:
        self._undo, self._redo = [], []
        self.changed.emit()

    def undo(self) -> None:
        if self._travel(self._undo, self._redo):
            self.moved.emit(Move.UNDONE)

    def redo(self) -> None:
        if self._travel(self._redo, self._undo):
            self.moved.emit(Move.REDONE)

    def _travel(self, source: list[list[Step]], target: list[list[Step]]) -> bool:
        if not source:
            return False
        steps, done = source[-1], []
        try:
            while steps:  # a step that cannot be written stays, to be tried again
                done.append(steps[-1]())
                steps.pop()
            source.pop()
        finally:
            if done:
                target.append(done)
                self.changed.emit()
        return True
