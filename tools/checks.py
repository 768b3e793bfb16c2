"""`make.py test`: the linters, the engine's tests in the worker's Python, and QGIS's tests in QGIS's."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ..common import errors, folders
from . import newer_qgis, qgis_programs, system


def run(qgis_version: str | None) -> int:
    system.ensure_packages(system.TEST_PACKAGES)
    python, root = system.ensure_test_tools(), folders.ROOT
    os.environ[errors.PYTHON_VARIABLE] = str(python)
    # Two suites run side by side, and torch's threads crawl when they must share their cores.
    os.environ.setdefault("OMP_NUM_THREADS", str(max((os.cpu_count() or 2) // 2, 1)))
    in_qgis: list[str | Path] = ["-m", "pytest", "-q", "-p", "no:cacheprovider", root / "tests" / "in_qgis"]
    steps: dict[str, Sequence[str | Path]] = {
        "engine": [python, "-m", "pytest", "-q", root / "tests" / "engine"],
        "QGIS": newer_qgis.command(python, in_qgis) if qgis_version else [qgis_programs.qgis_python(), *in_qgis],
        "ruff": [python, "-m", "ruff", "check", root],
        "ruff format": [python, "-m", "ruff", "format", "--check", root],
        "mypy": [
            python,
            "-m",
            "mypy",
            "--config-file",
            root / "pyproject.toml",
            "--cache-dir",
            root / ".mypy_cache",
            "-p",
            "clickcover",
        ],
        "project": [python, "-m", "pytest", "-q", root / "tests" / "project"],
    }
    with tempfile.TemporaryDirectory() as folder:
        # mypy takes the package's name from its folder, and the checkout's may be anything.
        Path(folder, "clickcover").symlink_to(root, target_is_directory=True)

        def passes(name: str) -> bool:
            print(f"Started: {name}", flush=True)
            done = subprocess.run(steps[name], cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
            print(f"== {name}\n{done.stdout}", flush=True)
            return done.returncode == 0

        with ThreadPoolExecutor(2) as pool:
            failed = [name for name, passed in zip(steps, pool.map(passes, steps)) if not passed]
    print(f"Failed: {', '.join(failed)}" if failed else "All checks passed.", file=sys.stderr)
    return 1 if failed else 0
