"""`make.py test --windows`: the plugin's zip sets itself up from nothing and maps, and then the tests run."""

from __future__ import annotations

import json
import os
import shutil
import sys
import tarfile
import time
import zipfile
from collections.abc import Sequence
from pathlib import Path

from ...common import digests
from ...common.folders import ROOT
from ...runtime.environment import lock, machine
from ...runtime.environment.sources import PYTHON_MIRROR_VARIABLE
from ...runtime.worker import processes
from ..building import packaging
from ..host import system
from .wine import Layout, Wine

_PLATFORM = "windows-x86_64"
_TEST_TOOLS = ("dask", "distributed", "efficientnet-lite-pytorch", "hypothesis", "psutil", "pytest", "uv")
SET_UP_AND_MAP = """
import sys
plugins, scene, output = sys.argv[1:]
sys.path.insert(0, plugins)
import clickcover
from clickcover.runtime.environment import installer, steps
installer.set_up("auto", None, steps.Printing())
clickcover.map(scene + "/image.tif", scene + "/clicks.gpkg", output, field="class")
accuracy = clickcover.assess(output, scene + "/truth.tif")["oa"]
print(f"The map's accuracy is {accuracy:.3f}.")
sys.exit(accuracy < 0.92)
"""


def run(chosen: Sequence[str], *, quick: bool) -> int:
    """Run the checks. `quick` only sets up and maps, in QGIS's layout. `chosen` tests reuse that environment."""
    wine = Wine()
    home = _home(wine, Layout.OSGEO4W)
    layouts = [] if chosen and (home / "environment.json").exists() else [Layout.OSGEO4W]
    layouts += [] if chosen or quick else [Layout.PYTHON_ORG]
    try:
        failed = [layout.name for layout in layouts if not _sets_up_and_maps(wine, layout)]
        tests = [os.path.abspath(name) for name in chosen or (ROOT / "tests" / "runtime", ROOT / "tests" / "engine")]
        if not (failed or quick or _tests_pass(wine, home, tests)):
            failed.append("tests")
    finally:
        wine.stop()
    print(f"Failed under Wine: {', '.join(failed)}" if failed else "All checks passed under Wine.", file=sys.stderr)
    return 1 if failed else 0


def _home(wine: Wine, layout: Layout) -> Path:
    """A user's folder. Its name has a space and an accent, as many real ones do."""
    return wine.drive / "users" / f"Zoë {list(Layout).index(layout)}" / "ClickCover"


def _sets_up_and_maps(wine: Wine, layout: Layout) -> bool:
    home, work = _home(wine, layout), wine.drive / "work"
    for folder in (home, work):
        shutil.rmtree(folder, ignore_errors=True)
    with zipfile.ZipFile(packaging.build_zip(work)) as archive:
        archive.extractall(work / "plugins")
    _mirror_python(wine, work / "mirror", work / "plugins" / "clickcover" / lock.FOLDER.relative_to(ROOT))
    system.run_module("tools.demo.demo_scene", work, "384")
    started, variables = time.monotonic(), {"CLICKCOVER_HOME": home, PYTHON_MIRROR_VARIABLE: work / "mirror"}
    if wine.python(layout, ["-c", SET_UP_AND_MAP, work / "plugins", work, work / "map.gpkg"], variables):
        return False
    base = _environment(home)["base"]
    print(f"== {layout.name}: from nothing to a map in {time.monotonic() - started:.0f} s, on {base}", flush=True)
    return base.startswith(wine.path(home)) == (layout is Layout.OSGEO4W)


def _mirror_python(wine: Wine, mirror: Path, locks: Path) -> None:
    """Offer Wine's Python as the one that the set-up downloads, and write its hash into the plugin's lock."""
    real = lock.Target(_PLATFORM, lock.FETCHED_PYTHON, machine.CPU).tool("cpython")
    path = mirror / real.address.split("/")[-2] / real.name
    path.parent.mkdir(parents=True)
    left_out = ("site-packages", "test", "tcl", "__pycache__")
    with tarfile.open(path, "w:gz", compresslevel=1) as archive:
        source = (wine.drive / Layout.PYTHON_ORG.value).parent
        archive.add(source, "python", filter=lambda member: None if Path(member.name).name in left_out else member)
    file = locks / f"{_PLATFORM}.txt"
    file.write_text(file.read_text(encoding="utf-8").replace(real.sha256, digests.of_file(path)), encoding="utf-8")


def _environment(home: Path) -> dict[str, str]:
    return dict(json.loads((home / "environment.json").read_text(encoding="utf-8")))


def _tests_pass(wine: Wine, home: Path, tests: Sequence[str]) -> bool:
    python = home / _environment(home)["name"] / "Scripts" / "python.exe"
    pins = [pin for pin in system.TEST_REQUIREMENTS.read_text("utf-8").split() if pin.split("==")[0] in _TEST_TOOLS]
    variables: dict[str, str | Path] = {"CLICKCOVER_HOME": home, "PYTHONUTF8": "1"}
    if "CLICKCOVER_TEST_DATA" in os.environ:
        variables["CLICKCOVER_TEST_DATA"] = Path(os.environ["CLICKCOVER_TEST_DATA"]).absolute()
    pytest = ["-m", "pytest", "-p", "no:cacheprovider", "--no-header", "--durations=5"]
    return not (
        wine.run([python, "-m", "pip", "install", "-qq", "--no-compile", *pins], variables)
        or wine.run([python, processes.LAUNCHER, "engine.cli", "download", "--models", "sam,resnet50"], variables)
        or wine.run([python, *pytest, *map(Path, tests)], variables)
    )
