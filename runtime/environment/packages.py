"""The packages in an environment: finding those that are undamaged, and reusing them in the next one."""

from __future__ import annotations

import base64
import csv
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from ...common import digests
from ...common.messages import Listener
from . import machine
from .locations import Environment
from .lock import LockedFile, normalised
from .steps import stop_if_cancelled

# For each package, its files relative to the environment.
Contents = dict[LockedFile, list[str]]


def versions(environment: Environment) -> dict[str, str]:
    return dict(_records(environment).keys())


def intact(environment: Environment, wanted: Sequence[LockedFile], listener: Listener) -> Contents:
    """Those of `wanted` that are installed, with every file as its wheel had it."""
    records, root, found = _records(environment), machine.unlimited(environment.folder), {}
    for index, file in enumerate(wanted):
        stop_if_cancelled(listener)
        listener.progress(index / len(wanted), "Checking what is installed")
        record = records.get((file.package, file.version))
        files = _checked_files(root, record.relative_to(environment.folder)) if record else []
        if files:
            found[file] = files
    return found


def carry_over(contents: Contents, old: Path, new: Path, listener: Listener) -> None:
    """Copy packages to the new environment, as hard links where the disk supports them, to save space."""
    old, new = machine.unlimited(old), machine.unlimited(new)
    for index, files in enumerate(contents.values()):
        stop_if_cancelled(listener)
        listener.progress(index / len(contents), "Keeping the libraries that have not changed")
        for folder in {os.path.dirname(name) for name in files}:
            (new / folder).mkdir(parents=True, exist_ok=True)
        for name in files:
            try:
                os.link(old / name, new / name)
            except FileExistsError:
                continue  # two packages share it
            except OSError:
                shutil.copy2(old / name, new / name)


def _records(environment: Environment) -> dict[tuple[str, str], Path]:
    found = {}
    for folder in environment.site_packages.glob("*.dist-info"):
        package, _, version = folder.stem.rpartition("-")
        found[normalised(package), version] = folder / "RECORD"
    return found


def _checked_files(root: Path, record: Path) -> list[str]:
    """The files that a RECORD lists; none if any is missing or changed."""
    files = []
    try:
        with (root / record).open(encoding="utf-8", newline="") as rows:
            for name, stated, _ in csv.reader(rows):
                path = os.path.normpath(record.parent.parent / name)
                # Console scripts contain the path of their environment, and are not used. Bytecode is rebuilt.
                script = os.path.dirname(path) in ("bin", "Scripts") and not path.endswith(".dll")
                if script or path.endswith(".pyc") or path.startswith("..") or os.path.isabs(path):
                    continue
                if stated:
                    digest = base64.urlsafe_b64encode(bytes.fromhex(digests.of_file(root / path)))
                    if stated.rstrip("=") != "sha256=" + digest.decode().rstrip("="):
                        return []
                files.append(path)
    except (OSError, ValueError, csv.Error):
        return []
    return files if str(record) in files and len(files) > 1 else []
