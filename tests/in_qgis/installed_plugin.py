"""The plugin's zip in an empty QGIS profile, and the generated scene that the tests map."""

import shutil
import subprocess
import zipfile

from clickcover.common.folders import ROOT
from clickcover.runtime.environment import locations
from clickcover.runtime.worker import processes
from clickcover.tools.host import qgis_programs


def write_scene(folder):
    command = [locations.worker_python(), processes.LAUNCHER, "tools.demo.demo_scene", folder, "384"]
    subprocess.run(command, check=True, env=processes.clean_variables())


def install(zip_file, home):
    """Unpack the zip into the QGIS configuration folder `home`, and enable the plugin."""
    profile = qgis_programs.profile_in(home)
    with zipfile.ZipFile(zip_file) as archive:
        archive.extractall(profile / "python" / "plugins")
    qgis_programs.enable_plugin(profile)
    _share_compiled_code(profile / "python" / "plugins" / "clickcover")


def _share_compiled_code(plugin):
    """Link the plugin's `__pycache__` folders to the checkout's, which saves a minute of compiling in each run.

    Python and numba use compiled code only if its source file has the same size and time, so the times are copied.
    """
    for copy in list(plugin.rglob("*.py")):
        source, link = ROOT / copy.relative_to(plugin), copy.with_name("__pycache__")
        shutil.copystat(source, copy)
        if not link.exists():
            source.with_name("__pycache__").mkdir(exist_ok=True)
            link.symlink_to(source.with_name("__pycache__"), target_is_directory=True)
