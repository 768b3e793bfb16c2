"""A second version of QGIS for the tests, installed from conda-forge into the data folder."""

from __future__ import annotations

import shutil
import subprocess
from pathlib import Path

from ...common import folders
from ...common.errors import SetupError
from ..host import qgis_programs

RELEASES = {"3.44": ("qgis=3.44.7", "python=3.11", "pip", "pytest")}


def python_command(version: str) -> list[str | Path]:
    """The command that starts this QGIS's Python. QGIS is installed first if it is missing."""
    micromamba = shutil.which("micromamba")
    if micromamba is None:
        raise SetupError(
            f"Testing on QGIS {version} needs micromamba, which is not on the PATH. Install it (see "
            "mamba.readthedocs.io), or leave out --qgis to test on the system's QGIS."
        )
    prefix = folders.data_folder() / f"qgis-{version}"
    _ensure_installed(micromamba, prefix, RELEASES[version])
    # conda-forge's PROJ would download grids, and the tests must not use the network.
    variables = [f"{qgis_programs.PREFIX_VARIABLE}={prefix}", "PROJ_NETWORK=OFF"]
    return [micromamba, "run", "--prefix", prefix, "env", *variables, prefix / "bin" / "python"]


def _ensure_installed(micromamba: str, prefix: Path, packages: tuple[str, ...]) -> None:
    record = prefix / "installed.txt"  # written last, so an interrupted install starts again
    if record.exists() and tuple(record.read_text(encoding="utf-8").split()) == packages:
        return
    print(f"Installing {' '.join(packages)} from conda-forge in {prefix}...", flush=True)
    shutil.rmtree(prefix, ignore_errors=True)
    channel = ["--override-channels", "--channel", "conda-forge"]
    if subprocess.run([micromamba, "create", "--yes", "--quiet", "--prefix", prefix, *channel, *packages]).returncode:
        raise SetupError(
            f"micromamba could not install QGIS in {prefix}. Its message is above. Fix that, and try again."
        )
    record.write_text(" ".join(packages), encoding="utf-8")
