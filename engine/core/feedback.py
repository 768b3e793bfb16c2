"""How the engine tells the user what it is doing. The worker decides where the messages go."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...common import messages
from ...common.messages import Message


class _State:
    def __init__(self, send: Callable[[Message], None]) -> None:
        self.send = send
        self.span = (0.0, 1.0)
        self.title = ""
        self.started = time.monotonic()
        self.said: set[str] = set()
        self.seconds: dict[str, float] = defaultdict(float)
        self.lock = threading.Lock()


_state = _State(lambda _: None)
_nested = threading.local()


def send_to(send: Callable[[Message], None]) -> None:
    """Begin a run whose messages go to `send`."""
    global _state
    _state = _State(send)


@contextmanager
def quietly() -> Iterator[None]:
    """Hide the log, the warnings and the stage titles of the enclosed work from the user."""
    send, title = _state.send, _state.title

    def filtered(message: Message) -> None:
        if message["type"] not in (messages.LOG, messages.WARNING):
            send({**message, "text": title} if message["type"] == messages.PROGRESS else message)

    _state.send = filtered
    try:
        yield
    finally:
        _state.send = send


@contextmanager
def muted() -> Iterator[None]:
    """Let this thread report no stages and no progress. That is for work that goes on between two requests."""
    _nested.muted = True
    try:
        yield
    finally:
        _nested.muted = False


def _say_once(kind: str, text: str) -> None:
    if text not in _state.said:
        _state.said.add(text)
        _state.send({"type": kind, "text": text})


def log(text: str) -> None:
    _say_once(messages.LOG, text)


def warn(text: str) -> None:
    _say_once(messages.WARNING, text)


def device(text: str) -> None:
    _say_once(messages.DEVICE, text)


def loss(step: int, steps: int, value: float) -> None:
    _state.send({"type": messages.LOSS, "step": step, "steps": steps, "loss": value})


def scratch(path: Path) -> None:
    """Register a temporary folder, which is removed when this process ends."""
    _state.send({"type": messages.SCRATCH, "path": str(path)})


@contextmanager
def stage(title: str, start: float, end: float) -> Iterator[None]:
    """Let `progress` inside cover `start` to `end` of the enclosing stage."""
    if getattr(_nested, "muted", False):
        yield
        return
    outer = low, high = _state.span
    enclosing = _state.title, _state.started
    _state.span = low + start * (high - low), low + end * (high - low)
    _state.title, _state.started = title or _state.title, time.monotonic()
    progress(0)
    try:
        yield
    finally:
        _state.span = outer
        _state.title, _state.started = enclosing


def progress(fraction: float) -> None:
    low, high = _state.span
    elapsed = time.monotonic() - _state.started
    left = f", {duration(elapsed * (1 - fraction) / fraction)} left" if 0 < fraction < 1 and elapsed > 1 else ""
    _state.send({"type": messages.PROGRESS, "fraction": low + fraction * (high - low), "text": _state.title + left})


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"about {max(round(seconds), 1)} s"
    return f"about {seconds / 60:.0f} min" if seconds < 6000 else f"about {seconds / 3600:.1f} h"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@contextmanager
def timed(activity: str) -> Iterator[None]:
    """Add this thread's processor time, less that of activities within, to the run's total for `activity`."""
    started, outer = time.thread_time(), getattr(_nested, "seconds", 0.0)
    _nested.seconds = 0.0
    try:
        yield
    finally:
        spent = time.thread_time() - started
        with _state.lock:
            _state.seconds[activity] += spent - _nested.seconds
        _nested.seconds = outer + spent


def timings() -> dict[str, float]:
    return {activity: round(seconds, 3) for activity, seconds in _state.seconds.items()}
