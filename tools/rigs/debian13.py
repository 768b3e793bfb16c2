"""A minimal Debian 13 in a folder, which provides a newer Wine than Debian 12 has."""

from __future__ import annotations

import re
import shutil
import subprocess
from pathlib import Path
from typing import Callable

from ...common.errors import SetupError
from ..host import system


def bootstrap(root: Path) -> None:
    """Install Debian 13 in the folder `root`, deleting what was there. This needs root rights."""
    system.ensure_packages(["debootstrap"])
    print(f"Installing Debian 13 in {root}...", flush=True)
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


def _mirror() -> str:
    targets = subprocess.run(
        ["apt-get", "indextargets", "--format", "$(REPO_URI) $(ORIGIN) $(RELEASE)"], capture_output=True, text=True
    )
    found = re.search(r"^(\S+) Debian \w+$", targets.stdout, re.MULTILINE)
    if found is None:
        raise SetupError("No Debian mirror was found in apt's sources. Run this on Debian, after 'apt-get update'.")
    return found[1]


def _present_in(folder: Path) -> Callable[[str, list[str]], list[str]]:
    return lambda _, names: [name for name in names if (folder / name).is_symlink()]
