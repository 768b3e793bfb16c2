"""An encoder's tokens on disk, named by the pixels that they came from.

Tiles, runs and the panel's workers all share this cache, so no window of an image is encoded twice.
"""

import contextlib
import hashlib
import itertools
import os
import time
import uuid
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ...common.cache import cache_entry
from ...common.errors import OutputError
from ...common.locks import try_lock
from ..core.arrays import Array, Pixels

_MAX_BYTES = 500_000_000  # about 100 million pixels
_WRITES_BETWEEN_PRUNING = 100
_POLL_SECONDS, _PATIENCE_SECONDS = 0.02, 3.0
_writes: defaultdict[Path, Iterator[int]] = defaultdict(itertools.count)


class TokenCache:
    """The tokens of the network that `key` names. If the cache cannot be written, they are computed each time."""

    def __init__(self, key: str) -> None:
        self._folder: Path | None = None
        with contextlib.suppress(OutputError):
            self._folder = cache_entry("tokens", key)

    def tokens(self, windows: Sequence[Pixels], encode: Callable[[Pixels], Array]) -> list[Array]:
        """Each window's tokens, as flat half-precision values. `encode` is called for those that are not stored.

        A window that another thread or process is encoding is left for last, and then waited for.
        """
        if self._folder is None:
            return [encode(window).astype(np.float16).ravel() for window in windows]
        paths = [self._folder / _name(window) for window in windows]
        found = [_obtain(path, window, encode, insist=False) for path, window in zip(paths, windows, strict=True)]
        for index, (path, window) in enumerate(zip(paths, windows, strict=True)):
            deadline = time.monotonic() + _PATIENCE_SECONDS
            while found[index] is None:
                time.sleep(_POLL_SECONDS)
                found[index] = _obtain(path, window, encode, insist=time.monotonic() > deadline)
        return [tokens for tokens in found if tokens is not None]


def _name(window: Pixels) -> str:
    return hashlib.sha256(repr(window.shape).encode() + window.tobytes()).hexdigest()[:32] + ".tokens"


def _obtain(path: Path, window: Pixels, encode: Callable[[Pixels], Array], *, insist: bool) -> Array | None:
    """The stored tokens, or else new ones. None if somebody else is at work on them, unless we `insist`."""
    if (tokens := _load(path)) is not None:
        return tokens
    lock = path.with_suffix(".lock")
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            if not try_lock(stack.enter_context(lock.open("w"))) and not insist:
                return None
        if (tokens := _load(path)) is None:
            _save(path, tokens := encode(window).astype(np.float16).ravel())
    with contextlib.suppress(OSError):
        lock.unlink()
    return tokens


def _load(path: Path) -> Array | None:
    try:
        data = path.read_bytes()
    except OSError:
        return None
    if len(data) <= 4 or data[-4:] != _checksum(data[:-4]):
        return None  # cut short or left blank by a power failure
    with contextlib.suppress(OSError):
        os.utime(path)
    return np.frombuffer(data[:-4], np.float16)


def _save(path: Path, tokens: Array) -> None:
    data, partial = tokens.tobytes(), path.with_name(uuid.uuid4().hex)
    try:
        partial.write_bytes(data + _checksum(data))
        partial.replace(path)
    except OSError:  # a full disk costs only time
        with contextlib.suppress(OSError):
            partial.unlink()
    note_write(path.parent)


def note_write(folder: Path) -> None:
    """Call this after each file that is added to a folder. Now and then it prunes the folder to the size limit."""
    if next(_writes[folder]) % _WRITES_BETWEEN_PRUNING == 0:
        _prune(folder)


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")


def _prune(folder: Path) -> None:
    """Remove the files that were used longest ago, until the rest fit the limit."""
    files = []
    for path in folder.glob("*"):
        with contextlib.suppress(OSError):
            status = path.stat()
            files.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > _MAX_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
