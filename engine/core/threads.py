"""Running one function over many items on this machine's threads."""

import contextlib
import itertools
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from . import feedback

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_MAX_THREADS = 4  # each holds a tile in memory; further cores go to the network inside a tile


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class Runner:
    """Runs a function over many items on a pool of threads."""

    def map(self, function: Callable[[Item], Answer], items: Sequence[Item]) -> Iterator[Answer]:
        """Answers in order, with progress. Only a few wait in memory at a time."""
        with self._executor(len(items)) as (submit, ahead):
            remaining = iter(items)
            waiting = deque(submit(function, item) for item in itertools.islice(remaining, ahead))
            for done in range(1, len(items) + 1):
                answer = waiting.popleft().result()
                waiting.extend(submit(function, item) for item in itertools.islice(remaining, 1))
                feedback.progress(done / len(items))
                yield answer

    @contextlib.contextmanager
    def _executor(self, count: int) -> Iterator[tuple[Callable[..., Any], int]]:
        threads = max(min(cores(), _MAX_THREADS, count), 1)
        pool = ThreadPoolExecutor(threads, initializer=_share_cores, initargs=(max(cores() // threads, 1),))
        try:
            yield pool.submit, 2 * threads
        finally:
            pool.shutdown(cancel_futures=True)
            _share_cores(cores())


def _share_cores(count: int) -> None:
    if (limit := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        count = max(min(count, int(limit)), 1)
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(count)
    if "cv2" in sys.modules:
        sys.modules["cv2"].setNumThreads(count)
