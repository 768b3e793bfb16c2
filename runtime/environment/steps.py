"""The steps of a set-up: their share of the progress, their log, and running a program as one."""

from __future__ import annotations

import subprocess  # nosec B404 - only for the pipe constants; processes.start runs the process
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from ...common.errors import CancelledError, SetupError
from ...common.messages import Listener
from ..worker import log, processes
from . import causes


class Share(Listener):
    """Passes a step's progress on as a part of the whole."""

    def __init__(self, whole: Listener, start: float, end: float) -> None:
        self._whole, self._start, self._end = whole, start, end

    def log(self, text: str) -> None:
        self._whole.log(text)

    def warning(self, text: str) -> None:
        self._whole.warning(text)

    def progress(self, fraction: float, text: str) -> None:
        self._whole.progress(self._start + fraction * (self._end - self._start), text)

    def cancelled(self) -> bool:
        return self._whole.cancelled()


class Logged(Share):
    """Also keeps what is said in the log, for a diagnosis."""

    def __init__(self, whole: Listener) -> None:
        super().__init__(whole, 0, 1)

    def log(self, text: str) -> None:
        log.write(text)
        super().log(text)

    def warning(self, text: str) -> None:
        log.write(f"Warning: {text}")
        super().warning(text)


class Printing(Listener):
    """For a terminal: each stage once, and its figures every few seconds."""

    _stage, _when = "", 0.0

    def log(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def warning(self, text: str) -> None:
        self.log(f"Warning: {text}")

    def progress(self, fraction: float, text: str) -> None:
        stage, _, figures = text.partition(",")
        if stage and (stage != self._stage or (figures and time.monotonic() > self._when + 5)):
            self._stage, self._when = stage, time.monotonic()
            self.log(f"{text}...")


def stop_if_cancelled(listener: Listener) -> None:
    if listener.cancelled():
        raise CancelledError("The set-up was cancelled. Run it again to finish it.")


def run_program(title: str, arguments: Sequence[str | Path], folder: Path, listener: Listener) -> None:
    """Run uv in `folder`. The user's settings for uv are meant for other projects, and are left out."""
    variables = {name: value for name, value in processes.clean_variables().items() if not name.startswith("UV_")}
    process = processes.start(
        arguments, variables, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    try:
        while True:
            stop_if_cancelled(listener)
            try:
                said = " ".join(process.communicate(timeout=0.1)[0].decode("utf-8", "replace").split())
                break
            except subprocess.TimeoutExpired:
                continue
    finally:
        processes.kill_tree(process)
    if process.returncode:
        log.write(said)
        raise SetupError(f"{title} failed: {said[-400:]} {causes.remedy(said) or causes.LAST_RESORT}")
