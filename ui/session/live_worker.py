"""The panel's long-lived worker, asked without ever blocking QGIS."""

from __future__ import annotations

from typing import Any, Callable

from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ...common import messages
from ...common.errors import ClickCoverError
from ...runtime.worker.client import Worker
from ..bridge import settings

Options = Callable[[], "dict[str, Any]"]
Answer = Callable[["dict[str, Any]"], object]
_POLL_MILLISECONDS = 10
_RESTARTS = 1


class LiveWorker(QObject):
    """A queue of requests to one worker process, which is started again if it dies.

    One request runs at a time. A waiting request is replaced by a newer one of its kind, and its options are read
    only when it is sent. So several quick clicks lead to one fit that has them all.
    """

    heard = pyqtSignal(dict)
    failed = pyqtSignal(str)
    stopped = pyqtSignal()  # No request that was made before will be answered.

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.worker: Worker | None = None
        self._waiting: dict[str, tuple[Options, Answer]] = {}
        self._running: tuple[str, Options, Answer] | None = None
        self._deaths = 0
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MILLISECONDS)
        self._timer.timeout.connect(self._poll)

    @property
    def busy(self) -> bool:
        return self._running is not None

    def has(self, kind: str) -> bool:
        """Whether a request of this kind is running or waiting."""
        return kind in self._waiting or (self._running is not None and self._running[0] == kind)

    def ask(self, kind: str, options: Options, answer: Answer, *, first: bool = False) -> None:
        """A request that comes `first` passes those that are waiting."""
        self._waiting[kind] = options, answer
        if first:
            self._waiting = {kind: self._waiting.pop(kind), **self._waiting}
        self._send_next()

    def stop(self) -> None:
        self._timer.stop()
        self._waiting, self._running = {}, None
        self._close()
        self.stopped.emit()

    def _close(self) -> None:
        if self.worker:
            self.worker.close()
            self.worker = None

    def _send_next(self) -> None:
        if self._running:
            return
        if not self._waiting:
            self._timer.stop()
            return
        kind = next(iter(self._waiting))
        options, answer = self._waiting.pop(kind)
        try:
            if self.worker is None or not self.worker.alive:
                self._close()
                self.worker = Worker(settings.worker_python())
        except ClickCoverError as error:
            self.stop()
            self.failed.emit(str(error))
            return
        self._running = kind, options, answer
        self.worker.send(f"panel.{kind}", options())
        self._timer.start()

    def _poll(self) -> None:
        while self.worker and self._running and (message := self.worker.receive()):
            if message["type"] not in (messages.RESULT, messages.ERROR):
                self.heard.emit(message)
                continue
            (kind, options, answer), self._running = self._running, None
            if message["type"] == messages.RESULT:
                self._deaths = 0
                answer(message["value"])
            elif not self.worker.alive and self._deaths < _RESTARTS:
                self._deaths += 1
                self._waiting = {kind: (options, answer), **self._waiting}
            else:
                self.failed.emit(message["text"])
            self._send_next()
