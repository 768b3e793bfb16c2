"""Running one function over many tiles: on this machine's threads, or on a Dask cluster."""

import contextlib
import itertools
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from ...common.errors import SetupError, WorkerError
from .. import reporting

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_MAX_THREADS = 4  # each holds a tile in memory; further cores go to the network inside a tile
_CONNECT_SECONDS, _WAIT_FOR_WORKERS_SECONDS = 10, 60


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


class Runner:
    """Runs on local threads."""

    def map(self, function: Callable[[Item], Answer], items: Sequence[Item]) -> Iterator[Answer]:
        """Answers in order, with progress. Only a few wait in memory at a time."""
        with self._executor(len(items)) as (submit, ahead):
            remaining = iter(items)
            waiting = deque(submit(function, item) for item in itertools.islice(remaining, ahead))
            for done in range(1, len(items) + 1):
                answer = waiting.popleft().result()
                waiting.extend(submit(function, item) for item in itertools.islice(remaining, 1))
                reporting.progress(done / len(items))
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


class _ClusterRunner(Runner):
    """The scheduler runs a dead worker's tiles again elsewhere; they only ever add whole files to the store."""

    def __init__(self, client: Any) -> None:
        self._client = client

    @contextlib.contextmanager
    def _executor(self, count: int) -> Iterator[tuple[Callable[..., Any], int]]:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        try:
            yield (
                lambda function, item: self._client.submit(function, item, pure=False),
                2 * sum(self._client.nthreads().values()) + 2,
            )
        except (KilledWorker, FutureCancelledError, ImportError) as error:
            raise WorkerError(
                f"The cluster at {self._client.scheduler.address} could not finish a tile ({error}). "
                "Check that its workers run, have enough memory and have this version of ClickCover."
            ) from None


@contextlib.contextmanager
def open_runner(scheduler: str | None) -> Iterator[Runner]:
    if not scheduler:
        yield Runner()
        return
    try:
        from distributed import Client
    except ImportError:
        raise SetupError(
            f'A scheduler needs Dask. Install it with: "{sys.executable}" -m pip install "dask[distributed]"'
        ) from None
    with contextlib.ExitStack() as stack:
        try:
            client = stack.enter_context(Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False))
            client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
        except (OSError, ValueError) as error:
            raise WorkerError(
                f"The Dask scheduler {scheduler} cannot be used: {error}. Check the address, or leave it empty."
            ) from None
        reporting.log(f"Tiles run on {reporting.counted(len(client.nthreads()), 'worker')} at {scheduler}.")
        yield _ClusterRunner(client)
