"""Finding QGIS's programs, and running them with a separate profile."""

from __future__ import annotations

import configparser
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...common.errors import ClickCoverError, SetupError
from ...common.folders import ROOT

_ADVICE = (
    "Install QGIS 3.22 or later from qgis.org/download, and put its programs on the PATH (on Windows, use the "
    "OSGeo4W Shell)."
)

# Names the folder in which another QGIS than the system's is installed, with its programs in `bin`.
PREFIX_VARIABLE = "CLICKCOVER_QGIS_PREFIX"

# These settings turn off the check for updates, the news (which has two keys) and the download of fonts.
# They also turn off the notice of a long task: without a desktop, it covers the canvas and takes its clicks.
_QUIET = r"""
[qgis]
checkVersion=false
projOpenAtLaunch=3
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
httpsfeedqgisorg\disabled=true
[app]
minTaskLengthForSystemNotification=100000
[fonts]
downloadMissingFonts=false
"""

_STARTER = """
import os, sys, traceback
from qgis.PyQt.QtCore import QTimer
def _run_and_leave():
    try:
        exec({script!r}, {{}})
    except BaseException:
        traceback.print_exc(file=sys.__stderr__)
    sys.__stdout__.flush()
    os._exit(0)
QTimer.singleShot(300, _run_and_leave)
"""


def _chosen_programs() -> str | None:
    """The folder of programs of the QGIS that PREFIX_VARIABLE names, if it is set."""
    prefix = os.environ.get(PREFIX_VARIABLE)
    return str(Path(prefix, "bin")) if prefix else None


def find_qgis_process() -> str | None:
    if folder := _chosen_programs():
        return shutil.which("qgis_process", path=folder)
    # On Debian 12 the script `qgis_process` passes an option that the program refuses, so the program comes first.
    names = ("qgis_process.bin", "qgis_process", "qgis_process-qgis", "qgis_process-qgis-ltr")
    bundled = [str(path) for path in Path("/Applications").glob("QGIS*.app/Contents/MacOS/**/qgis_process")]
    return next(filter(None, map(shutil.which, (*names, *bundled))), None)


def qgis_python() -> str:
    """A Python that can import qgis."""
    bundled = [str(path) for path in Path("/Applications").glob("QGIS*.app/Contents/MacOS/**/python3")]
    for name in filter(
        None, map(shutil.which, ("/usr/bin/python3", "python-qgis", "python-qgis-ltr", *bundled, sys.executable))
    ):
        if subprocess.run([name, "-c", "import qgis"], capture_output=True).returncode == 0:
            return name
    raise SetupError(f"No Python with QGIS's bindings was found. {_ADVICE}")


def enable_plugin(profile: Path) -> None:
    """Tick the plugin in a profile's settings, leaving all else as it is."""
    major = "4" if "QGIS4" in profile.parts else "3"
    path, settings = (
        profile / ("qgis.org" if sys.platform == "darwin" else "QGIS") / f"QGIS{major}.ini",
        configparser.RawConfigParser(strict=False, delimiters="="),
    )
    settings.optionxform = str  # type: ignore[assignment, method-assign]
    settings.read(path, encoding="latin-1")
    settings.read_dict({"PythonPlugins": {"clickcover": "true"}})
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".new").open("w", encoding="latin-1") as file:
        settings.write(file, space_around_delimiters=False)
    path.with_suffix(".new").replace(path)


def profile_in(home: Path) -> Path:
    """The profile that QGIS uses under `variables(home)`."""
    return home / "profiles" / "default"


def variables(home: Path) -> dict[str, str]:
    """The environment variables for a QGIS without a window that keeps its configuration in `home`."""
    path = os.environ["PATH"]
    if sys.platform == "linux":
        # The Python inside QGIS finds its libraries by the first python3 on the PATH, so that must be QGIS's.
        path = os.pathsep.join([_chosen_programs() or "/usr/bin", path])
    return {**os.environ, "QGIS_CUSTOM_CONFIG_PATH": str(home), "QT_QPA_PLATFORM": "offscreen", "PATH": path}


def qgis_process(home: Path, algorithm: str, parameters: Mapping[str, object]) -> dict[str, Any]:
    """Run an algorithm, and return its results."""
    program = find_qgis_process()
    if program is None:
        raise SetupError(f"qgis_process was not found. {_ADVICE}")
    arguments = [program, "--json", "run", algorithm, "--", *(f"{name}={value}" for name, value in parameters.items())]
    done = subprocess.run(
        arguments, env=variables(home), capture_output=True, encoding="utf-8", stdin=subprocess.DEVNULL
    )
    if done.returncode:
        raise ClickCoverError(f"{algorithm} failed: {(done.stderr + done.stdout).strip()[-1500:]}")
    return dict(json.loads(done.stdout[done.stdout.index("{") :])["results"])


def start_application(
    home: Path, script: str, more_variables: Mapping[str, str], screen: str = "1366x768", **options: Any
) -> subprocess.Popen[str]:
    """Start the QGIS application on a virtual screen. It runs the script and then ends. `options` go to Popen."""
    settings = profile_in(home) / "QGIS" / "QGIS3.ini"
    if "checkVersion" not in settings.read_text(encoding="latin-1"):
        with settings.open("a", encoding="latin-1") as file:
            file.write(_QUIET)
    (home / "script.py").write_text(_STARTER.format(script=script), encoding="utf-8")
    program = shutil.which("qgis.bin", path=_chosen_programs()) or "qgis"
    command = [
        "xvfb-run",
        "--auto-servernum",
        f"--server-args=-screen 0 {screen}x24",
        program,
        "--nologo",
        "--code",
        str(home / "script.py"),
    ]
    # At the virtual screen's 100 dpi, QGIS 3.44 would scale its window, and its pixels would not be the screen's.
    environment = {**variables(home), "QT_QPA_PLATFORM": "xcb", "QT_FONT_DPI": "96", **more_variables}
    return subprocess.Popen(command, env=environment, stderr=subprocess.STDOUT, encoding="utf-8", **options)


def run_application(home: Path, script: str, more_variables: Mapping[str, str], screen: str = "1366x768") -> str:
    """Run a script in the QGIS application, and return what QGIS printed."""
    process = start_application(home, script, more_variables, screen, stdout=subprocess.PIPE)
    try:
        return process.communicate(timeout=900)[0]
    finally:
        process.kill()


def calling(module: str, call: str) -> str:
    """A script that calls a function of one of the checkout's modules, which the installed plugin lacks."""
    return f"import clickcover\nclickcover.__path__.append({str(ROOT)!r})\nfrom clickcover.{module} import *\n{call}"
