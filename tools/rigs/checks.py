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
from . import conda_qgis

_Command = Sequence[Union[str, Path]]
_TESTS = ROOT / "tests"
_IN_QGIS = _TESTS / "in_qgis"
_CASES = _IN_QGIS / "application"
_NO_TEST_SELECTED = 5  # pytest's exit code


def run(chosen: Sequence[str], *, keywords: str | None, quick: bool, qgis_version: str | None) -> int:
    """Run the `chosen` folders, files or `file::test`s, narrowed by pytest's `-k`. With neither, run all checks."""
    everything = not (chosen or keywords)
    paths = _expanded(chosen or [str(_TESTS / "engine" if quick else _TESTS)])
    in_qgis = [path for path in paths if path.is_relative_to(_IN_QGIS)]
    if in_qgis:
        system.ensure_packages(system.SCREEN_PACKAGES if qgis_version else system.TEST_PACKAGES)
    python = system.ensure_test_tools()
    system.ensure_weights("dinov2", "sam", "resnet50")
    os.environ[errors.PYTHON_VARIABLE] = str(python)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # Two steps run side by side, and torch's threads are very slow when they must share their cores.
    os.environ.setdefault("OMP_NUM_THREADS", str(max((os.cpu_count() or 2) // 2, 1)))
    pytest = ["-m", "pytest", "-p", "no:cacheprovider", "--no-header", "--durations=5"]
    pytest += ["-m", "not worker"] if quick else []
    pytest += ["-k", keywords] if keywords else []
    qgis_pytest = [*_qgis_python(qgis_version), *pytest] if in_qgis else []

    # The longest steps come first, so that the short ones fill the time that is left.
    steps: dict[str, _Command] = {}
    if cases := [_CASES if path == _IN_QGIS else path for path in in_qgis if _holds_cases(path)]:
        steps["application"] = [*qgis_pytest, "--verbose", *cases]
    if engine := [path for path in paths if path.is_relative_to(_TESTS / "engine")]:
        steps["engine"] = [python, *pytest, *engine]
    if without_window := [path for path in in_qgis if not path.is_relative_to(_CASES)]:
        steps["QGIS"] = [*qgis_pytest, f"--ignore={_CASES}", *without_window]
    if others := [path for path in paths if path not in in_qgis + engine]:
        steps["project"] = [python, *pytest, *others]
    if everything:
        steps |= _linters(python)
    if everything and cases:  # the core that is free first takes some of the cases that are left
        steps["application, second QGIS"] = steps["application"]

    codes = _run_steps(steps)
    if set(codes.values()) == {_NO_TEST_SELECTED}:
        raise errors.ClickCoverError("No test was selected. Check the names, and the words after -k.")
    failed = [name for name, code in codes.items() if code and not (keywords and code == _NO_TEST_SELECTED)]
    print(f"Failed: {', '.join(failed)}" if failed else "All checks passed.", file=sys.stderr)
    return 1 if failed else 0


def _expanded(names: Sequence[str]) -> list[Path]:
    """Absolute paths, with the folder of all tests replaced by its parts, which need different Pythons."""
    parts = sorted({_TESTS / file.relative_to(_TESTS).parts[0] for file in _TESTS.rglob("test_*.py")})
    paths = (Path(os.path.abspath(name)) for name in names)
    return [part for path in paths for part in (parts if path == _TESTS else [path])]


def _holds_cases(path: Path) -> bool:
    return path == _IN_QGIS or path.is_relative_to(_CASES)


def _qgis_python(version: str | None) -> _Command:
    return conda_qgis.python_command(version) if version else [qgis_programs.qgis_python()]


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


def _run_steps(steps: Mapping[str, _Command]) -> dict[str, int]:
    """Run two steps at a time, print each line as it comes, and return each step's exit code."""
    with tempfile.TemporaryDirectory() as folder:
        # mypy and import-linter take the package's name from its folder, and the checkout's may be anything.
        Path(folder, "clickcover").symlink_to(ROOT, target_is_directory=True)
        # A pytest makes a file here for each application case that it takes, so that no other runs it again.
        taken = Path(folder, "taken")
        taken.mkdir()
        variables = {**os.environ, "PYTHONUNBUFFERED": "1", "CLICKCOVER_TAKEN_CASES": str(taken)}

        def run_step(name: str) -> int:
            started = time.monotonic()
            with subprocess.Popen(
                steps[name], cwd=folder, env=variables, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
            ) as process:
                for line in filter(str.strip, process.stdout or ()):
                    print(line, end="", flush=True)
            verdict = {0: "passed", _NO_TEST_SELECTED: "selected no test"}.get(process.returncode, "FAILED")
            print(f"== {name} {verdict} in {time.monotonic() - started:.0f} s", flush=True)
            return process.returncode

        with ThreadPoolExecutor(2) as pool:
            return dict(zip(steps, pool.map(run_step, steps)))
