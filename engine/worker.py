"""The worker process: reads requests from its parent, runs them, and ends when the parent does."""

import gc
import json
import os
import queue
import shutil
import sys
import threading
import traceback
from typing import IO, NoReturn

from ..common import messages
from ..common.errors import ClickCoverError, WorkerError
from ..common.folders import data_folder
from ..common.messages import Message
from . import jobs
from .core import feedback

_COLLECT_AFTER = 100_000  # new objects; at Python's 700, a quarter of the imports' time goes to the collector
_SWITCH_SECONDS = 0.0005  # how long a thread that comes back from a kernel may wait for the GIL


class _Channel:
    """The pipes to the parent, moved off the standard streams so that no library can print into them."""

    def __init__(self) -> None:
        self.requests: queue.Queue[Message] = queue.Queue()
        self._scratch: list[str] = []
        self._lock = threading.Lock()
        self._out = os.fdopen(os.dup(1), "wb")
        incoming = os.fdopen(os.dup(0), "rb")
        os.dup2(2, 1)
        # On Windows, loading a DLL blocks while another thread reads the standard input.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        threading.Thread(target=self._listen, args=(incoming,), daemon=True).start()

    def send(self, message: Message) -> None:
        if message["type"] == messages.SCRATCH:
            self._scratch.append(message["path"])
        try:
            with self._lock:
                self._out.write(messages.encode(message))
                self._out.flush()
        except OSError:
            self._leave()

    def _listen(self, incoming: IO[bytes]) -> None:
        for line in incoming:
            if line.endswith(b"\n"):
                self.requests.put(json.loads(line))
        self._leave()

    def _leave(self) -> NoReturn:
        # Twice, since other threads may still be adding files during the first pass.
        for path in self._scratch * 2:
            shutil.rmtree(path, ignore_errors=True)
        os._exit(0)


def main() -> NoReturn:
    channel = _Channel()
    gc.set_threshold(_COLLECT_AFTER)
    sys.setswitchinterval(_SWITCH_SECONDS)
    while True:
        request = channel.requests.get()
        feedback.send_to(channel.send)
        try:
            channel.send({"type": messages.RESULT, "value": jobs.run(request["command"], request["options"])})
        except Exception as error:
            told = error if isinstance(error, ClickCoverError) else _fault(error)
            channel.send({"type": messages.ERROR, "kind": type(told).__name__, "text": str(told)})


def _fault(error: Exception) -> WorkerError:
    """The error to show for a bug. The traceback goes to the log, and also to a file, in case the log is hidden."""
    text, path = "".join(traceback.format_exception(error)), data_folder() / "last-fault.txt"
    feedback.log(text)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        remedy = f"Please report it, with the traceback in {path}."
    except OSError:
        remedy = f"Please report this message.\n{text}"
    return WorkerError(
        f"ClickCover had an internal error ({type(error).__name__}: {error}). Nothing was written. {remedy}"
    )
