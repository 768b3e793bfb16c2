"""The tutorial's pictures: `python3 runtime/launch.py tools.screenshots SCENES`, with the scene `zurich` in SCENES."""

from __future__ import annotations

import shutil
import sys
import tempfile
from pathlib import Path

from ..common import errors, folders
from . import packaging, qgis_programs, system


def main() -> int:
    scene, python = Path(sys.argv[1]).resolve() / "zurich", str(system.ensure_python())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        packaging.install(str(qgis_programs.profile_in(folder)))
        shutil.copy(scene / "image.tif", folder / "zurich.tif")
        call = (
            f"take({str(folder / 'zurich.tif')!r}, {str(scene / 'clicks' / '20-a.gpkg')!r}, "
            f"{str(folders.ROOT / 'docs' / 'images')!r})"
        )
        script = qgis_programs.calling("tools.screenshots_in_qgis", call)
        print(qgis_programs.run_application(folder, script, {errors.PYTHON_VARIABLE: python}))
    return 0
