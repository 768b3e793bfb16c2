"""`make.py test`: the linters, the tests that need the worker's Python, and those that need QGIS's."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Union

from ...common import errors
from ...common.folders import ROOT
from ..host import qgis_programs, system
from . import newer_qgis

_Command = Sequence[Union[str, Path]]
_TESTS = ROOT / "tests"
_IN_QGIS = _TESTS / "in_qgis"
_INSTALLED = _IN_QGIS / "test_installed.py"


def run(chosen: Sequence[str], *, quick: bool, slow: bool, qgis_version: str | None) -> int:
    """`chosen` are tests as pytest names them: a folder, a file or `file::test`. With none, the linters run too."""
    paths = [os.path.abspath(name) for name in chosen]
    in_qgis = [path for path in paths if path.startswith(str(_IN_QGIS))] if chosen else [str(_IN_QGIS)] * (not quick)
    if in_qgis:
        system.ensure_packages(system.TEST_PACKAGES)
    python = system.ensure_test_tools()
    os.environ[errors.PYTHON_VARIABLE] = str(python)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # Two suites run side by side, and torch's threads crawl when they must share their cores.
    os.environ.setdefault("OMP_NUM_THREADS", str(max((os.cpu_count() or 2) // 2, 1)))
    marks = "not slow and not worker" if quick else "" if slow or chosen else "not slow"
    pytest = ["-m", "pytest", "-p", "no:cacheprovider", "--no-header", "--durations=5", "-m", marks]
    steps: dict[str, _Command] = {}
    if in_qgis and qgis_version:
        steps["QGIS"] = newer_qgis.command(python, [*pytest, *in_qgis])
    elif in_qgis:
        steps["QGIS"] = [qgis_programs.qgis_python(), *pytest, *(in_qgis if chosen else [_INSTALLED])]
    if not chosen:
        steps["engine"] = [python, *pytest, _TESTS / "engine"]
        if in_qgis and not qgis_version:  # apart from the whole application's tests, so that both cores end together
            steps["Processing"] = [qgis_programs.qgis_python(), *pytest, _IN_QGIS, f"--ignore={_INSTALLED}"]
        steps |= _linters(python)
    if not (chosen or quick):
        steps["project"] = [python, *pytest, _TESTS, f"--ignore={_IN_QGIS}", f"--ignore={_TESTS / 'engine'}"]
    if others := [path for path in paths if path not in in_qgis]:
        steps["tests"] = [python, *pytest, *others]
    failed = _run_steps(steps)
    print(f"Failed: {', '.join(failed)}" if failed else "All checks passed.", file=sys.stderr)
    return 1 if failed else 0


def _linters(python: Path) -> dict[str, _Command]:
    settings = ROOT / "pyproject.toml"
    layers = "import sys, importlinter.cli as cli; exit(cli.lint_imports(sys.argv[1], no_cache=True, no_logo=True))"
    mypy: _Command = ["--config-file", settings, "--cache-dir", ROOT / ".mypy_cache", "-p", "clickcover"]
    return {
        "ruff": [python, "-m", "ruff", "check", ROOT],
        "ruff format": [python, "-m", "ruff", "format", "--check", ROOT],
        "layers": [python, "-c", layers, settings],
        "mypy": [python, "-m", "mypy", *mypy],
    }


def _run_steps(steps: Mapping[str, _Command]) -> list[str]:
    """Two at a time, each line printed as it comes. Returns the names of those that failed."""
    with tempfile.TemporaryDirectory() as folder:
        # mypy and import-linter take the package's name from its folder, and the checkout's may be anything.
        Path(folder, "clickcover").symlink_to(ROOT, target_is_directory=True)

        def passes(name: str) -> bool:
            started, variables = time.monotonic(), {**os.environ, "PYTHONUNBUFFERED": "1"}
            with subprocess.Popen(
                steps[name], cwd=folder, env=variables, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
            ) as process:
                for line in filter(str.strip, process.stdout or ()):
                    print(line, end="", flush=True)
            verdict = "FAILED" if process.returncode else "passed"
            print(f"== {name} {verdict} in {time.monotonic() - started:.0f} s", flush=True)
            return process.returncode == 0

        with ThreadPoolExecutor(2) as pool:
            return [name for name, passed in zip(steps, pool.map(passes, steps)) if not passed]
