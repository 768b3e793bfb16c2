"""QGIS 3.40 in a chroot of Debian 13. The worker steps back out of it, to the environment that is already set up."""

from __future__ import annotations

import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path

from ...common import errors, folders
from ...common.errors import SetupError
from ..host import system
from . import debian13

# The mounts are made in a namespace of their own, so none is left when the folder is deleted.
_ENTER = """
root=$1 shared=$2; shift 2
mkdir -p "$root/host" "$root$shared"
mount --rbind / "$root/host"
for folder in /proc /dev /tmp "$shared"; do mkdir -p "$root$folder"; mount --rbind "$folder" "$root$folder"; done
exec chroot "$root" "$@"
"""


def _inside(root: Path, *command: str | Path) -> list[str | Path]:
    return ["unshare", "--mount", "sh", "-ec", _ENTER, "sh", root, folders.ROOT.parent, *command]


def _install(root: Path) -> None:
    """The file `ready` lists what is installed."""
    apt = ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    subprocess.run(_inside(root, *apt, "update"), check=True)
    subprocess.run(
        _inside(root, *apt, "install", "--yes", "--no-install-recommends", *system.TEST_PACKAGES),
        check=True,
        stdout=subprocess.DEVNULL,
    )
    (root / "ready").write_text(" ".join(system.TEST_PACKAGES), encoding="utf-8")


def command(python: Path, arguments: Sequence[str | Path]) -> list[str | Path]:
    """A command that runs the chroot's Python with these arguments."""
    if os.geteuid():
        raise SetupError("Testing on QGIS 3.40 needs root, for the chroot. Run it with sudo.")
    root = folders.data_folder() / "qgis-3.40"
    if not (root / "ready").exists():
        debian13.bootstrap(root)
        (root / "ready").touch()
    if (root / "ready").read_text(encoding="utf-8").split() != list(system.TEST_PACKAGES):
        _install(root)
    (root / "worker").write_text(
        f'#!/bin/sh\nexec /usr/sbin/chroot /host {shlex.quote(str(python))} "$@"\n', encoding="utf-8"
    )
    (root / "worker").chmod(0o755)
    return _inside(root, "env", f"{errors.PYTHON_VARIABLE}=/worker", "/usr/bin/python3", *arguments)
