"""The client of a worker process: it starts the worker, sends it requests, and cleans up after it."""

from __future__ import annotations

import contextlib
import json
import queue
import shutil
import subprocess  # nosec B404 - only for the pipe constants; processes.start runs the process
import threading
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from ...common import errors, messages
from ...common.messages import Listener, Message
from . import log, processes

_POLL_SECONDS = 0.05


class Worker:
    """One worker process. It answers requests in order, and ends by itself when this process does."""

    def __init__(self, python: Path) -> None:
        self._python = python
        self._inbox: queue.Queue[Message] = queue.Queue()
        self._scratch: list[str] = []
        self._stderr_tail: deque[str] = deque(maxlen=6)
        self._closed = False
        pipe = subprocess.PIPE
        self._process = processes.start(
            [python, processes.LAUNCHER, "engine.worker"], stdin=pipe, stdout=pipe, stderr=pipe
        )
        self._stderr_reader = threading.Thread(target=self._read_stderr, args=(self._process.stderr,), daemon=True)
        self._reader = threading.Thread(target=self._read, args=(self._process.stdout,), daemon=True)
        self._stderr_reader.start()
        self._reader.start()

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def send(self, command: str, options: Mapping[str, Any]) -> None:
        # Writing to a dead worker fails. That is ignored here, because the reader thread reports it.
        with contextlib.suppress(OSError, ValueError):
            if self._process.stdin:
                self._process.stdin.write(messages.encode({"command": command, "options": options}))
                self._process.stdin.flush()

    def receive(self, timeout: float = 0) -> Message | None:
        """The next message, or None if there is none in time. A crash arrives as an error message."""
        try:
            return self._inbox.get(timeout > 0, timeout)
        except queue.Empty:
            return None

    def ask(self, command: str, options: Mapping[str, Any], listener: Listener) -> dict[str, Any]:
        """Run one request to its end."""
        self.send(command, options)
        while not listener.cancelled():
            message = self.receive(_POLL_SECONDS)
            if message is None:
                continue
            if message["type"] == messages.RESULT:
                return dict(message["value"])
            if message["type"] == messages.ERROR:
                raise errors.by_name(message["kind"])(message["text"])
            listener.hear(message)
        raise errors.CancelledError("Cancelled. Nothing was written.")

    def close(self) -> None:
        """End the process now, and remove what it had not finished."""
        self._closed = True
        # A closed pipe ends it at once. Windows's taskkill starts so slowly that a cancelled run could still finish.
        with contextlib.suppress(OSError):
            if self._process.stdin:
                self._process.stdin.close()
        processes.kill_tree(self._process)
        self._reader.join(1)
        for path in self._scratch:
            shutil.rmtree(path, ignore_errors=True)

    def _read(self, stream: IO[bytes]) -> None:
        with stream:
            for line in stream:
                try:
                    message = json.loads(line)
                    kind = message["type"]
                except (ValueError, TypeError, KeyError):
                    continue  # a line cut short by a kill, or a greeting from the user's Python
                if kind == messages.SCRATCH:
                    self._scratch.append(message["path"])
                else:
                    self._deliver(message)
        self._stderr_reader.join(1)
        self._deliver({"type": messages.ERROR, "kind": errors.WorkerError.__name__, "text": self._exit_message()})

    def _deliver(self, message: Message) -> None:
        # Errors in the user's data are not logged, because a bug report does not need them.
        if message.get("kind") in (errors.WorkerError.__name__, errors.SetupError.__name__) and not self._closed:
            log.write("\n".join([*self._stderr_tail, message["text"]]))
        self._inbox.put(message)

    def _read_stderr(self, stream: IO[bytes]) -> None:
        with stream:
            for line in stream:
                self._stderr_tail.append(line.decode("utf-8", "replace").strip())

    def _exit_message(self) -> str:
        code = self._process.wait()
        cause = f"was killed by signal {-code}" if code < 0 else f"ended with code {code}"
        words = f" Its last output: {self._stderr_tail[-1]}" if self._stderr_tail else ""
        return (
            f"The ClickCover worker ({self._python}) {cause} before it had finished. Nothing was written. "
            "Run it again; "
            f"if memory ran out, lower the tile size, and if it keeps happening, run the set-up again.{words}"
        )


def run(command: str, options: Mapping[str, Any], listener: Listener, python: Path) -> dict[str, Any]:
    """Run one command in a worker of its own."""
    with contextlib.closing(Worker(python)) as worker:
        return worker.ask(command, options, listener)
