"""The folder where finished tiles wait. It lets a stopped run go on, and lets a cluster share work."""

import contextlib
import shutil
import tempfile
import uuid
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...common.cache import cache_entry
from ...common.errors import OutputError
from ...common.locks import try_lock
from .. import reporting
from ..arrays import Array, Labels

Arrays = dict[str, Array]


@dataclass(frozen=True)
class Store:
    folder: Path

    def load(self, name: str) -> Arrays | None:
        try:
            with (self.folder / f"{name}.npz").open("rb") as file, np.load(file) as arrays:
                return dict(arrays)
        except (FileNotFoundError, EOFError, ValueError, zipfile.BadZipFile):
            return None  # never made, or cut short by a power failure

    def require(self, name: str) -> Arrays:
        arrays = self.load(name)
        if arrays is None:
            raise OutputError(
                f"A finished tile is missing from {self.folder}. "
                "On a cluster, set a work folder that all machines share."
            )
        return arrays

    def save(self, name: str, arrays: Arrays) -> None:
        with self.writing(f"{name}.npz") as path, path.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)

    def remember(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        arrays = self.load(name)
        if arrays is None:
            self.save(name, arrays := compute())
        return arrays

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.npz").exists()

    @contextlib.contextmanager
    def writing(self, file_name: str) -> Iterator[Path]:
        """A path that becomes `file_name` once it is whole."""
        partial = self.folder / f"{uuid.uuid4().hex}-{file_name}"
        try:
            yield partial
            partial.replace(self.folder / file_name)
        except OSError as error:
            raise OutputError.writing(f"The work folder {self.folder}", error) from None
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()


@contextlib.contextmanager
def run_store(key: str, parent: str | None, resumable: bool) -> Iterator[Store]:
    """A store that is removed when the run ends. A `resumable` one outlives a kill, and is found again by `key`."""
    with contextlib.ExitStack() as stack:
        folder = cache_entry("runs", key, parent) if resumable or parent else None
        if folder is None or not try_lock(stack.enter_context((folder / "lock").open("w"))):
            folder = Path(tempfile.mkdtemp(prefix="clickcover-", dir=parent))
            reporting.scratch(folder)
        try:
            yield Store(folder)
        finally:
            stack.close()
            shutil.rmtree(folder, ignore_errors=True)


def pack_labels(labels: Labels) -> Arrays:
    """Run-length code a label image, which takes it to about a fifth."""
    flat = labels.ravel()
    starts = np.concatenate([[0], np.flatnonzero(flat[1:] != flat[:-1]) + 1])
    return {
        "runs": np.diff(starts, append=flat.size).astype(np.int32),
        "values": flat[starts],
        "shape": np.array(labels.shape),
    }


def unpack_labels(arrays: Arrays) -> Labels:
    return np.repeat(arrays["values"], arrays["runs"]).reshape(arrays["shape"])
