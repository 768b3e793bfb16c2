"""Building an environment in a new folder: fetch what the old one lacks, then let uv install it, offline."""

from __future__ import annotations

import shutil
import sys
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Callable

from ...common.errors import SetupError
from ...common.folders import data_folder
from ...common.messages import Listener
from . import causes, downloads, locations, machine, packages, pythons
from .locations import Environment
from .lock import LockedFile, Target
from .steps import Share, run_program

# Brings files into the downloads' folder, from the network or from a bundle.
Supply = Callable[[Sequence[LockedFile], Listener], None]

_LONGEST_MODULE = 110  # characters below site-packages, with a margin; scikit-learn has the longest
_WINDOWS_PATH_LIMIT = 259
_SPARE_BYTES = 320e6  # for the default weights, bytecode, compiled kernels and the test
# PyTorch fails with WinError 1114 once an older msvcp140.dll is loaded, from Windows or from another wheel.
_RUNTIME_HOOK = (
    "import ctypes, os, sys; sys._visual_cpp = os.add_dll_directory(sys.prefix), "
    "ctypes.WinDLL(os.path.join(sys.prefix, 'msvcp140.dll'))\n"
)


def disk_bytes(files: Sequence[LockedFile]) -> int:
    """An estimate of the unpacked size. GPU code grows less, because it is compressed already."""
    return int(sum(file.size * (2 if file.gpu_only else 3.2) for file in files))


def build(
    target: Target,
    base: pythons.Python | None,
    old: Path | None,
    kept: packages.Contents,
    supply: Supply,
    listener: Listener,
) -> Environment:
    """Build an environment. Without a `base`, a Python is fetched for it. `kept` is reused from the folder `old`."""
    new = Environment(locations.free_name(), target.platform, target.python, target.build, target.digest(), "")
    wheels, store = [file for file in target.libraries() if file not in kept], locations.downloads_folder()
    needed = [*wheels, target.tool("uv"), *([] if base else [target.tool("cpython")])]
    _check_path(new)
    _check_space(needed)
    listener.log(f"Keeping {len(kept)} libraries and installing {len(wheels)} in {new.folder}.")
    supply(needed, Share(listener, 0, 0.8))

    listener.progress(0.8, "Creating the environment")
    new.folder.mkdir()
    base = base or pythons.unpack(store / target.tool("cpython").name, new.folder)
    scratch = new.folder / "uv"
    uv: list[str | Path] = [_unpack_uv(store / target.tool("uv").name, scratch), "--quiet", "--no-config", "--offline"]
    uv += ["--no-python-downloads", "--cache-dir", scratch / "cache"]
    venv = [*uv, "venv", "--no-project", "--allow-existing", "--python", base.program, new.folder]
    run_program("Creating the environment", venv, store, listener)
    if wheels:
        listener.progress(0.83, "Installing the libraries")
        install = [*uv, "pip", "install", "--python", new.python, "--no-index", "--no-deps"]
        run_program("Installing the libraries", [*install, *(file.name for file in wheels)], store, listener)
    if old:
        packages.carry_over(kept, old, new.folder, Share(listener, 0.95, 1))
    if sys.platform == "win32":
        (new.site_packages / "visual_cpp.pth").write_text(_RUNTIME_HOOK, encoding="utf-8")
    shutil.rmtree(machine.unlimited(scratch), ignore_errors=True)
    return replace(new, base=str(base.program))


def _unpack_uv(wheel: Path, folder: Path) -> Path:
    program = folder / ("uv.exe" if sys.platform == "win32" else "uv")
    folder.mkdir()
    with zipfile.ZipFile(wheel) as packed:
        program.write_bytes(packed.read(next(name for name in packed.namelist() if name.endswith(f"/{program.name}"))))
    program.chmod(0o755)
    return program


def _check_path(environment: Environment) -> None:
    if len(str(environment.site_packages)) + _LONGEST_MODULE > _WINDOWS_PATH_LIMIT and not machine.long_paths_allowed():
        raise SetupError(f"The libraries cannot be loaded from {environment.folder}. {causes.PATH_TOO_LONG}")


def _check_space(files: Sequence[LockedFile]) -> None:
    store = locations.downloads_folder()
    missing = sum(max(file.size - downloads.bytes_present(file, store), 0) for file in files)
    needed, free = missing + disk_bytes(files) + _SPARE_BYTES, shutil.disk_usage(data_folder()).free
    if free < needed:
        raise SetupError(
            f"The set-up needs {needed / 1e9:.1f} GB in {data_folder()}, and {free / 1e9:.1f} GB are free. "
            f"Free some space, or {causes.ELSEWHERE} a folder on another disk."
        )
