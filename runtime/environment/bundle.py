"""A bundle: one zip with all that a set-up needs, for a computer without a network.

Any Python from 3.9 on makes one, for any platform: `launch.py runtime.environment.bundle windows-x86_64 bundle.zip`.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

from ...common.errors import ClickCoverError, SetupError
from ...common.messages import Listener
from . import causes, downloads, lock, machine
from .lock import LockedFile, Target
from .network import Network
from .sources import Sources
from .steps import Printing, stop_if_cancelled

_MANIFEST = "clickcover-bundle.json"


def make(platform: str, build: str, path: Path, listener: Listener) -> None:
    """Downloads wait in a folder beside `path`, so that an interrupted run goes on from them."""
    if build not in lock.builds(platform):
        raise SetupError(f"There is no {build} build for {platform}. Choose 'cpu'.")
    target, folder = Target(platform, lock.OWN_PYTHON, build), path.absolute().with_name(f"{path.name}.downloads")
    try:
        downloads.fetch(target.files(), folder, Sources(Network()), listener)
        with zipfile.ZipFile(folder / "bundle", "w", strict_timestamps=False) as archive:
            archive.writestr(_MANIFEST, json.dumps(asdict(target)))
            for file in target.files():
                archive.write(folder / file.name, file.name)
        os.replace(folder / "bundle", path)
    except OSError as error:
        remedy = causes.remedy(str(error)) or "Choose another place."
        raise SetupError(f"{path} cannot be written: {error.strerror}. {remedy}") from None
    shutil.rmtree(folder, ignore_errors=True)


class Bundle:
    def __init__(self, path: Path) -> None:
        self._path = path

    def target_for(self, platform: str) -> Target:
        """What it sets up, if it suits this platform and this version of ClickCover."""
        with self._opened() as archive:
            target, names = Target(**json.loads(archive.read(_MANIFEST))), set(archive.namelist())
        if target.platform != platform:
            raise SetupError(f"{self._path} is for {target.platform}. Make a bundle for this computer: {platform}.")
        if not target.files() or {file.name for file in target.files()} - names:
            raise SetupError(f"{self._path} was made by another version of ClickCover. Make it again with this one.")
        return target

    def unpack(self, files: Sequence[LockedFile], folder: Path, listener: Listener) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        done, size = 0, sum(file.size for file in files)
        with self._opened() as archive:
            for file in files:
                stop_if_cancelled(listener)
                listener.progress(done / size, f"Reading the bundle, {done / 1e6:,.0f} of {size / 1e6:,.0f} MB")
                partial = folder / f"{file.name}.part"
                with archive.open(file.name) as packed, partial.open("wb") as copy:
                    shutil.copyfileobj(packed, copy)
                if file.sha256 and downloads.sha256(partial) != file.sha256:
                    partial.unlink()
                    raise zipfile.BadZipFile
                os.replace(partial, folder / file.name)
                done += file.size

    @contextlib.contextmanager
    def _opened(self) -> Iterator[zipfile.ZipFile]:
        if not self._path.is_file():
            raise SetupError(f"{self._path} does not exist. Choose the bundle's zip file.")
        try:
            with zipfile.ZipFile(self._path) as archive:
                yield archive
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError):
            raise SetupError(
                f"{self._path} is damaged, or is not a ClickCover bundle. Copy or make it again."
            ) from None


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("bundle", description="Gather all that a set-up needs into one zip file.")
    parser.add_argument("platform", choices=machine.PLATFORMS, help="of the computer that is to be set up")
    parser.add_argument("output", type=Path)
    parser.add_argument("--build", choices=machine.BUILDS, default=machine.CPU, help="of PyTorch; default: cpu")
    options = parser.parse_args(arguments)
    try:
        make(options.platform, options.build, options.output, Printing())
    except ClickCoverError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    print(f"Wrote {options.output} ({options.output.stat().st_size / 1e6:,.0f} MB).")
    return 0
