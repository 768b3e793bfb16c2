"""Writing a run's files in hidden folders beside their destinations, and moving them into place when all are done."""

import contextlib
import hashlib
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import IO, TypeVar

from ...common.errors import OutputError
from ...common.locks import try_lock
from ...common.paths import join_layer, refuse_overwriting, split_layer
from ..core import feedback
from .replacing import LOCK, recover, replace_all

VECTOR_DRIVERS = {
    ".gpkg": "GPKG",
    ".shp": "ESRI Shapefile",
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".fgb": "FlatGeobuf",
}
Held = TypeVar("Held")


class Outputs:
    """The outputs that the user asked for, by option name. Use as a context: leaving it without an error commits."""

    def __init__(self, destinations: Mapping[str, str]) -> None:
        self.written = dict(destinations)
        self._folders: dict[str, Path] = {}
        self._locks: list[IO[str]] = []
        self._held = contextlib.ExitStack()

    def protect(self, inputs: list[str]) -> None:
        """Refuse to write over these files."""
        refuse_overwriting(inputs, self.written.values())

    def hold(self, context: contextlib.AbstractContextManager[Held]) -> Held:
        """Enter a context that ends only when the outputs are in place, and that receives any error until then."""
        return self._held.enter_context(context)

    def __contains__(self, name: str) -> bool:
        return name in self.written

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Where to write an output. A failure to write is reported under the name that the user gave."""
        path, layer = split_layer(self.written[name])
        try:
            yield Path(join_layer(self._folders[name] / path.name, layer))
        except OSError as error:
            raise OutputError.writing(path, error) from None

    def __enter__(self) -> "Outputs":
        for name in self.written:
            self._open(name)
        return self

    def add(self, name: str, destination: str) -> None:
        """Add an output that has no option of its own, after the context was entered."""
        self.written[name] = destination
        self._open(name)

    def _open(self, name: str) -> None:
        path = split_layer(self.written[name])[0]
        # The name is fixed, so that the next run can clean up after a power cut.
        folder = path.parent / f".clickcover-{hashlib.sha256(os.fsencode(self.written[name])).hexdigest()[:12]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._locks.append((folder / LOCK).open("w"))
            if not try_lock(self._locks[-1]):
                raise OSError("another run is writing it")
            feedback.scratch(folder)
            self._folders[name] = folder
            recover(folder)
        except OSError as error:
            self._discard()
            raise OutputError.writing(path, error) from None

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with self._held:
            try:
                if error is not None:
                    raise error
                replace_all({folder: split_layer(self.written[name])[0] for name, folder in self._folders.items()})
            finally:
                self._discard()

    def _discard(self) -> None:
        for lock in self._locks:
            lock.close()
        for folder in self._folders.values():
            shutil.rmtree(folder, ignore_errors=True)


def check_destination(destination: str, suffixes: Sequence[str]) -> None:
    """Check before the work starts that the output can be written. Empty `suffixes` allow any suffix."""
    path = split_layer(destination)[0]
    if path.is_dir():
        raise OutputError(f"The output {path} is a folder. Give a file name.")
    if suffixes and path.suffix.lower() not in suffixes:
        raise OutputError(f"ClickCover cannot write the format of {path.name}. End the name in {', '.join(suffixes)}.")
    if path.exists() and not os.access(path, os.W_OK):
        raise OutputError(f"The output {path} exists and is read-only. Choose another name.")
