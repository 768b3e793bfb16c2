"""After the set-up, a first run waits for no compiler."""

import subprocess
import sys

import pytest

from clickcover.common.folders import ROOT

# In a process of its own, where no other test has compiled anything.
SCRIPT = """
import sys
sys.path.insert(0, sys.argv[1])
import launch
launch.import_package()
from numba.core.dispatcher import Dispatcher
from clickcover.engine import jobs

def compiled():
    ours = [vars(module).values() for name, module in list(sys.modules.items()) if name.startswith("clickcover")]
    kernels = [item for names in ours for item in names if isinstance(item, Dispatcher)]
    return {(kernel, kinds) for kernel in kernels for kinds in kernel.signatures}

jobs.run("prove", {})
ready, (image, clicks, output) = compiled(), sys.argv[2:]
jobs.run("map", {"image": image, "samples": clicks, "output": output, "finish": True})
setup = jobs.COMMANDS["segment"].checked({"image": image, "output": output})
request = {"setup": setup, "source": clicks, "field": "class", "view": "map", "skipped": []}
points = jobs.run("panel.load", request)["points"]
names = sorted({name for _, _, name in points})
request |= {"samples": [[x, y, names.index(name)] for x, y, name in points], "colours": ["#000000"] * len(names)}
for name in ("draw", "suggest", "review", "axis"):
    assert jobs.run(f"panel.{name}", {**request, "point": points[0][:2]})
assert ready and compiled() == ready, compiled() - ready
"""


@pytest.mark.worker
def test_the_set_up_compiles_all_that_the_panel_and_a_map_need(scene, tmp_path, private_cache):
    command = [sys.executable, "-c", SCRIPT, ROOT / "runtime", scene.image, scene.clicks, tmp_path / "map.gpkg"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
