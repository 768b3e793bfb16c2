"""Setting up a machine: Debian's packages, the private environment and the test tools."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from ..common import errors, folders
from ..common.errors import SetupError
from ..common.messages import Listener
from ..runtime.environment import installer, locations
from ..runtime.worker import processes

QGIS_PACKAGES = ("qgis", "python3-qgis", "python3-gdal", "python3-venv", "fonts-dejavu-core")
TEST_PACKAGES = (*QGIS_PACKAGES, "python3-pytest", "xvfb", "xauth", "git")
TEST_REQUIREMENTS = folders.ROOT / "tests" / "requirements.txt"


class _Printing(Listener):
    _last = ""

    def progress(self, fraction: float, text: str) -> None:
        if (stage := text.partition(",")[0]) and stage != self._last:
            self._last = stage
            print(f"{stage}...", file=sys.stderr, flush=True)


def ensure_packages(names: Sequence[str]) -> None:
    """Install those that are missing, where there is apt."""
    if not shutil.which("apt-get"):
        return
    query = ["dpkg-query", "--show", "--showformat=${Package} ${db:Status-Status}\n", *names]
    present = subprocess.run(query, capture_output=True, text=True).stdout.splitlines()
    missing = [name for name in names if f"{name} installed" not in present]
    if not missing:
        return
    print(f"Installing with apt, because they are missing: {' '.join(missing)}", file=sys.stderr, flush=True)
    apt = [*(["sudo"] if os.geteuid() else []), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run(
        [*apt, "install", "--yes", "--no-install-recommends", *missing], check=True, stdout=subprocess.DEVNULL
    )


def ensure_python() -> Path:
    """The worker's Python, set up if need be."""
    try:
        return locations.worker_python()
    except SetupError:
        if os.environ.get(errors.PYTHON_VARIABLE):
            raise
    try:
        installer.base_python()
    except SetupError:
        ensure_packages(["python3-venv"])
    result = installer.set_up("auto", None, _Printing())
    print(f"The environment is ready. Device: {result['device_name']}.", file=sys.stderr, flush=True)
    return locations.worker_python()


def ensure_test_tools() -> Path:
    python, pins = ensure_python(), TEST_REQUIREMENTS.read_text(encoding="utf-8").split()
    if not set(pins) <= set(
        subprocess.run([python, "-m", "pip", "freeze"], capture_output=True, text=True).stdout.split()
    ):
        print("Installing the test tools...", file=sys.stderr, flush=True)
        subprocess.run(
            [python, "-m", "pip", "install", "-qq", "-r", TEST_REQUIREMENTS, "-c", locations.REQUIREMENTS], check=True
        )
    return python


def run_module(module: str, *arguments: str | Path) -> int:
    """Run the `main` of one of our modules in the worker's Python."""
    return subprocess.run(
        [ensure_python(), processes.LAUNCHER, module, *arguments], env=processes.clean_variables()
    ).returncode
