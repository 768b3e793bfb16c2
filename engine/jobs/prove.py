"""The last step of a set-up: test that the environment works, and compile the kernels by mapping a tiny image."""

import importlib
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine

from ...common.errors import SetupError
from .. import jobs
from ..core import devices, feedback
from . import Options, Result, check


def run(options: Options) -> Result:
    """Run the test. The option `crashed` means that the last try crashed the worker, as a bad graphics driver can."""
    with feedback.stage("Running a training step", 0, 0.2):
        result = _working_device(bool(options.get("crashed")))
    with feedback.stage("Loading transformers", 0.2, 0.3):
        _load_transformers()
    stage = feedback.stage("Compiling for this processor", 0.3, 1)
    with tempfile.TemporaryDirectory(prefix="clickcover-") as name, stage:
        folder = Path(name)
        feedback.scratch(folder)
        pixels = np.random.default_rng(0).integers(0, 255, (3, 8, 24), np.uint8).repeat(16, 1).repeat(16, 2)
        place = "EPSG:32632", Affine(1, 0, 5e5, 0, -1, 5e6)
        with rasterio.open(folder / "image.tif", "w", "GTiff", 384, 128, 3, *place, "uint8") as image:
            image.write(pixels)
        (folder / "samples.csv").write_text("x,y,class\n500008,4999992,a\n500300,4999900,b\n", encoding="utf-8")
        files = {"image": folder / "image.tif", "samples": folder / "samples.csv", "output": folder / "map.gpkg"}
        with feedback.quietly():
            jobs.run("map", {**files, "tile_size": 128})
            jobs.run("map", {**files, "square": "a,b"})
            # This compiles the other kernels that the panel needs, to place suggestions and to draw an object's axis.
            jobs.run("patches", {"image": files["image"], "output": folder / "patches.gpkg"})
    return result


def _load_transformers() -> None:
    """Import the networks once. Python then stores their bytecode, so that the first map does not wait for that."""
    try:
        for model in ("dinov2_with_registers", "sam2"):
            importlib.import_module(f"transformers.models.{model}.modeling_{model}")
    except ImportError as error:
        feedback.warn(f"DINOv2 and SAM cannot be used, because they need the library transformers 5.27 ({error}).")


def _working_device(crashed: bool) -> Result:
    gpu = devices.gpu("auto")
    if gpu is None:
        return check.run({"device": "auto"})
    if crashed:
        devices.record_test(gpu, passed=False)
        feedback.warn(f"The test crashed on {gpu.description}. A newer graphics driver may help. The CPU is used.")
    else:
        try:
            return check.run({"device": "auto"})
        except SetupError as error:
            feedback.warn(f"{error} Until then the CPU is used.")
    return {**check.run({"device": "cpu"}), "device_name": devices.resolve("auto").description}
