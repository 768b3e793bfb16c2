"""From nothing to a first map of the generated scene: the zip sets itself up in an empty folder, with no cache."""

import os
import re
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from ..common.errors import PYTHON_VARIABLE
from ..tools.building import packaging
from ..tools.demo import demo_scene
from ..tools.rigs.windows_checks import SET_UP_AND_MAP
from .common import header, row


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder, home = Path(name), Path(name, "home")
        with zipfile.ZipFile(packaging.build_zip(folder)) as archive:
            archive.extractall(folder / "plugins")
        demo_scene.write_scene(folder)
        variables = {**os.environ, "CLICKCOVER_HOME": str(home), "CLICKCOVER_CACHE": str(folder / "cache")}
        variables.pop(PYTHON_VARIABLE, None)
        bare_python = getattr(sys, "_base_executable", sys.executable)
        command = [bare_python, "-c", SET_UP_AND_MAP, folder / "plugins", folder, folder / "map.gpkg"]
        started = time.time()
        subprocess.run(command, env=variables, check=True, stdout=subprocess.DEVNULL)
        ready, mapped = ((folder / file).stat().st_mtime - started for file in ("home/environment.json", "map.gpkg"))
        fetched = re.findall(r"Fetched (.+) MB", (home / "log.txt").read_text(encoding="utf-8"))[0]
        disk = sum(path.lstat().st_size for path in home.rglob("*"))
    header("Set-up, s", "To the first map, s", "Fetched, MB", "On disk, GB")
    row(f"{ready:.0f}", f"{mapped:.0f}", fetched, f"{disk / 1e9:.2f}")
    return 0
