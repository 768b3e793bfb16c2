"""How soon the panel answers the mouse, in the whole of QGIS on a virtual screen of 1366 x 768."""

import shutil
import sys

from ..common import errors
from ..tools.building import packaging
from ..tools.host import qgis_programs
from .common import Scene, header, parser, scratch


def main() -> int:
    scenes = parser(__doc__).parse_args().scenes
    header(
        "Median (90th percentile), ms",
        "Highlight",
        "Label feedback",
        "Click to redrawn map",
        "All of it, in full",
        "Start to first click",
        "Start to live map",
        "Reopening",
        "Then the live map",
        "Cancel",
    )
    for name in ("zurich", "dubai-large"):
        with scratch() as folder:
            scene = Scene(scenes / name)
            packaging.install(str(qgis_programs.profile_in(folder)))
            qgis_programs.qgis_process(folder, "clickcover:setup", {"PYTHON": sys.executable})  # compiles the kernels
            shutil.copy(scene.image, folder)
            points, codes = scene.points("20-a", 10)
            clicks = [(tuple(point), code) for point, code in zip(points.tolist(), codes.tolist(), strict=True)]
            call = f"measure({name!r}, {str(folder / 'image.tif')!r}, {clicks!r})"
            variables = {errors.PYTHON_VARIABLE: sys.executable, "CLICKCOVER_CACHE": str(folder / "cache")}
            said = qgis_programs.run_application(
                folder, qgis_programs.calling("benchmarks.panel_in_qgis", call), variables
            )
            print(next((line for line in said.splitlines() if line.startswith("|")), said))
    return 0
