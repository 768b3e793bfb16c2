"""QGIS 3.40 in a chroot of Debian 13. The worker steps back out of it, to the environment that is already set up."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Callable

from ..common import errors, folders
from ..common.errors import SetupError
from . import system

# The mounts are made in a namespace of their own, so none is left when the folder is deleted.
_ENTER = """
root=$1 shared=$2; shift 2
mkdir -p "$root/host" "$root$shared"
mount --rbind / "$root/host"
for folder in /proc /dev /tmp "$shared"; do mkdir -p "$root$folder"; mount --rbind "$folder" "$root$folder"; done
exec chroot "$root" "$@"
"""


def _mirror() -> str:
    targets = subprocess.run(
        ["apt-get", "indextargets", "--format", "$(REPO_URI) $(ORIGIN) $(RELEASE)"], capture_output=True, text=True
    )
    found = re.search(r"^(\S+) Debian \w+$", targets.stdout, re.MULTILINE)
    if found is None:
        raise SetupError("No Debian mirror was found in apt's sources. Run this on Debian, after 'apt-get update'.")
    return found[1]


def _inside(root: Path, *command: str | Path) -> list[str | Path]:
    return ["unshare", "--mount", "sh", "-ec", _ENTER, "sh", root, folders.ROOT.parent, *command]


def _build(root: Path) -> None:
    system.ensure_packages(["debootstrap"])
    print(f"Installing Debian 13 with QGIS 3.40 in {root}...", flush=True)
    shutil.rmtree(root, ignore_errors=True)
    root.mkdir(parents=True)
    bootstrap: list[str | Path] = [
        "unshare",
        "--mount",
        "debootstrap",
        "--variant=minbase",
        "--include=ca-certificates",
        "trixie",
        root,
        _mirror(),
    ]
    subprocess.run(bootstrap, check=True, stdout=subprocess.DEVNULL)
    for settings in ("etc/apt/apt.conf.d", "etc/ssl/certs"):  # a proxy, and its certificate
        shutil.copytree(Path("/", settings), root / settings, dirs_exist_ok=True, ignore=_present_in(root / settings))
    (root / "ready").touch()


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


def _present_in(folder: Path) -> Callable[[str, list[str]], list[str]]:
    return lambda _, names: [name for name in names if (folder / name).is_symlink()]


def command(python: Path, arguments: Sequence[str | Path]) -> list[str | Path]:
    """A command that runs the chroot's Python with these arguments."""
    if os.geteuid():
        raise SetupError("Testing on QGIS 3.40 needs root, for the chroot. Run it with sudo.")
    root = folders.data_folder() / "qgis-3.40"
    if not (root / "ready").exists():
        _build(root)
    if (root / "ready").read_text(encoding="utf-8").split() != list(system.TEST_PACKAGES):
        _install(root)
    (root / "worker").write_text(
        f'#!/bin/sh\nexec /usr/sbin/chroot /host {shlex.quote(str(python))} "$@"\n', encoding="utf-8"
    )
    (root / "worker").chmod(0o755)
    return _inside(root, "env", f"{errors.PYTHON_VARIABLE}=/worker", "/usr/bin/python3", *arguments)
