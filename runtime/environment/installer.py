"""Building the private environment with venv and pip."""

from __future__ import annotations

import contextlib
import os
import platform
import queue
import re
import shutil
import subprocess  # nosec B404 - only for the pipe constants; processes.start runs the process
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...common import folders
from ...common.errors import CancelledError, SetupError
from ...common.locks import try_lock
from ...common.messages import Listener
from ..worker import client, processes
from . import locations

_PYTHON_VERSIONS = ("3.13", "3.12", "3.11", "3.14")
_TORCH_INDEX = "https://download.pytorch.org/whl/"
_EXPECTED_PIP_LINES = 150


def set_up(build: str, python: str | None, listener: Listener) -> dict[str, Any]:
    """Make the environment, or take the existing `python`, and prove it. Returns the name of the device."""
    if python:
        if not Path(python).is_file():
            raise SetupError(f"{python} does not exist. Choose the python program of an environment.")
        return client.run("prove", {}, listener, Path(python))
    installed = locations.installed_build()
    if build == "auto":
        build = installed or ("cuda" if nvidia_gpu() else "cpu")
    if build != installed:
        with _only_installer():
            _install(build, listener)
    result = client.run("prove", {}, _Share(listener, 0.75, 1), locations.private_python())
    locations.ready_marker().write_text(f"{locations.requirements_digest()} {build}", encoding="utf-8")
    return result


def nvidia_gpu() -> tuple[str, str] | None:
    """The name of the first NVIDIA GPU, and the PyTorch build that suits it and its driver."""
    # QGIS on Windows cuts PATH down, so look where the driver puts the tool as well.
    system = Path(os.environ.get("SYSTEMROOT", "C:/Windows")) / "System32"
    tool = shutil.which("nvidia-smi") or shutil.which("nvidia-smi", path=str(system))
    answer = _output([tool, "--query-gpu=name,driver_version,compute_cap", "--format=csv,noheader"]) if tool else ""
    found = re.match(r"(.+), (\d+)[\d.]*, (\d+\.\d+)", answer)
    if found is None:
        return None
    # CUDA 13 needs driver 580, and dropped the cards before Turing.
    return found[1], "cu130" if int(found[2]) >= 580 and float(found[3]) >= 7.5 else "cu126"


def base_python() -> Path:
    """A Python that can hold the environment. Inside QGIS on Windows and macOS, `sys.executable` is QGIS itself."""
    names = ("python.exe", "python3.exe", "bin/python3")
    candidates = [sys.executable] if Path(sys.executable or "").name.lower().startswith("python") else []
    candidates += [str(Path(prefix, name)) for prefix in (sys.base_prefix, sys.prefix) for name in names]
    candidates += [shutil.which(f"python{version}") or "" for version in (*_PYTHON_VERSIONS, "3", "")]
    for version in _PYTHON_VERSIONS:
        candidates += [f"{folder}/python{version}" for folder in ("/opt/homebrew/bin", "/usr/local/bin")]
        folder = "Python" + version.replace(".", "")
        candidates.append(str(Path(os.environ.get("LOCALAPPDATA", ""), "Programs", "Python", folder, "python.exe")))
    probe = "import sys, ensurepip, venv; print('%d.%d' % sys.version_info[:2])"
    for candidate in candidates:
        if Path(candidate).is_file() and _output([candidate, "-c", probe]) in _PYTHON_VERSIONS:
            return Path(candidate)
    raise SetupError(
        "No Python 3.11 to 3.14 with the venv module was found. Install one from python.org "
        "(on Debian and Ubuntu: apt install python3-venv) and set up again, or choose an existing Python."
    )


def _install(build: str, listener: Listener) -> None:
    folder, python = locations.environment_folder(), locations.private_python()
    listener.progress(0, f"Creating the environment in {folder}")
    # Always from empty: a pip that was killed leaves packages that look installed and are not.
    _step([base_python(), "-m", "venv", "--clear", folder], _Share(listener, 0, 0.05), "Creating the environment")
    pip: list[str | Path] = [
        python,
        "-m",
        "pip",
        "install",
        "--no-input",
        "--disable-pip-version-check",
        "--progress-bar",
        "off",
        "--prefer-binary",
    ]
    *preferred, last_resort = _torch_sources(build)
    title, share = f"Installing PyTorch ({build} build)", _Share(listener, 0.05, 0.35)
    for source in preferred:
        with contextlib.suppress(SetupError):
            _step([*pip, "--no-deps", *source], share, title)
            break
    else:
        _step([*pip, "--no-deps", *last_resort], share, title)
    _step([*pip, "-r", locations.REQUIREMENTS], _Share(listener, 0.35, 0.75), "Installing the other libraries")


def _torch_sources(build: str) -> list[list[str]]:
    """pip arguments to try in turn. The user's own pip configuration comes before PyTorch's index."""
    lines = locations.REQUIREMENTS.read_text(encoding="utf-8").split()
    pin = next(line for line in lines if line.startswith("torch=="))
    if sys.platform == "darwin":
        if build == "cuda" or platform.machine() != "arm64":
            raise SetupError("On a Mac, PyTorch needs Apple silicon and the 'cpu' build, which uses the Apple GPU too.")
        return [[pin]]
    gpu = nvidia_gpu()
    variant = "cpu" if build == "cpu" else gpu[1] if gpu else "cu126"
    sources = [[f"{pin}+{variant}"], [f"{pin}+{variant}", "--index-url", _TORCH_INDEX + variant]]
    # The plain release is the CPU build on Windows and the CUDA build on Linux.
    return [*sources, [pin]] if (build == "cpu") == (sys.platform == "win32") else sources


def _step(arguments: Sequence[str | Path], listener: Listener, title: str) -> None:
    process = processes.start(arguments, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    lines: queue.Queue[bytes] = queue.Queue()
    reader = threading.Thread(target=lambda: list(map(lines.put, process.stdout or ())), daemon=True)
    reader.start()
    said: list[str] = []
    listener.progress(0, title)
    try:
        while reader.is_alive() or not lines.empty():
            if listener.cancelled():
                raise CancelledError("The set-up was cancelled. Run it again to finish it.")
            with contextlib.suppress(queue.Empty):
                said.append(lines.get(timeout=0.1).decode("utf-8", "replace").strip())
                if said[-1].startswith(("Collecting", "Downloading", "Processing", "Installing", "Successfully")):
                    listener.log(said[-1][:160])
                listener.progress(len(said) / (len(said) + _EXPECTED_PIP_LINES), title)
        code = process.wait()
    finally:
        processes.kill_tree(process)
    if code:
        raise SetupError(
            f"{title} in {locations.environment_folder()} failed: {' '.join(said[-3:])} "
            "Check the network, the proxy in pip's configuration and the free disk space, then set up again."
        )


def _output(arguments: Sequence[str]) -> str:
    try:
        process = processes.start(
            arguments, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
    except SetupError:
        return ""
    try:
        return process.communicate(timeout=20)[0].decode("utf-8", "replace").strip()
    except subprocess.TimeoutExpired:
        processes.kill_tree(process)
        return ""


@contextlib.contextmanager
def _only_installer() -> Iterator[None]:
    """Keep two set-ups out of one folder. The system drops the lock when its holder dies."""
    folder = folders.data_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / "setup.lock").open("w")
    except OSError as error:
        raise SetupError(
            f"{folder} cannot be written: {error.strerror}. Set CLICKCOVER_HOME to another folder."
        ) from None
    with lock:
        if not try_lock(lock):
            raise SetupError(f"Another set-up is at work in {folder}. Wait until it has finished.")
        yield


class _Share(Listener):
    """Passes a step's progress on as a part of the whole."""

    def __init__(self, whole: Listener, start: float, end: float) -> None:
        self._whole, self._start, self._end = whole, start, end

    def log(self, text: str) -> None:
        self._whole.log(text)

    def warning(self, text: str) -> None:
        self._whole.warning(text)

    def progress(self, fraction: float, text: str) -> None:
        self._whole.progress(self._start + fraction * (self._end - self._start), text)

    def cancelled(self) -> bool:
        return self._whole.cancelled()
