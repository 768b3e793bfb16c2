"""Steps that can be taken back, and the history that undoes and redoes them."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Callable, Generic, TypeVar

from ...common.errors import ClickCoverError

# A step writes something, and returns the step that takes it back.
Step = Callable[[], "Step"]
Done = TypeVar("Done")


def together(steps: Sequence[Step]) -> Step:
    """Take all steps, and return the step that takes them all back. If one fails, those before it are taken back."""
    done: list[Step] = []
    try:
        for step in steps:
            done.append(step())
    except (ClickCoverError, OSError):
        with contextlib.suppress(ClickCoverError, OSError):
            for back in reversed(done):
                back()
        raise
    return partial(together, done[::-1])


@dataclass(frozen=True)
class _Entry(Generic[Done]):
    command: Done
    steps: list[Step]


class History(Generic[Done]):
    """The commands that can be undone and redone. One that cannot be written stays where it is, to be tried again."""

    def __init__(self) -> None:
        self._undo: list[_Entry[Done]] = []
        self._redo: list[_Entry[Done]] = []

    @property
    def next_undo(self) -> Done | None:
        return self._undo[-1].command if self._undo else None

    @property
    def next_redo(self) -> Done | None:
        return self._redo[-1].command if self._redo else None

    def record(self, command: Done, inverse: Step, *, continuing: bool = False) -> None:
        """A command that is `continuing` the last one of its kind, as in a drag, is undone together with it."""
        if continuing and type(self.next_undo) is type(command):
            self._undo[-1].steps.insert(0, inverse)
        else:
            self._undo.append(_Entry(command, [inverse]))
        self._redo.clear()

    def clear(self) -> None:
        self._undo, self._redo = [], []

    def undo(self) -> Done | None:
        return self._travel(self._undo, self._redo)

    def redo(self) -> Done | None:
        return self._travel(self._redo, self._undo)

    def _travel(self, source: list[_Entry[Done]], target: list[_Entry[Done]]) -> Done | None:
        if not source:
            return None
        inverse = together(source[-1].steps)
        target.append(_Entry(source.pop().command, [inverse]))
        return target[-1].command
