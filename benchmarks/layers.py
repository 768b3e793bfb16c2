"""Height on `potsdam` and on a generated town, a second date on `two-dates`, and what a layer of noise costs."""

import itertools
import subprocess
import sys
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
import rasterio

from ..common.folders import ROOT
from ..engine import jobs
from ..tools.demo.hillside_town import write_town
from .common import DRAWS_OF_20, FIVE, Scene, header, pair, parser, row, scratch
from .mapping import clicks_of, map_clicks, scores_of

_ENCODERS = ("light", "dinov2")
_ROWS = ("20, three draws", DRAWS_OF_20), ("150", ("150-a",))
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
use = resource.getrusage(resource.RUSAGE_CHILDREN)
print(use.ru_utime + use.ru_stime, use.ru_maxrss / 1024)
"""


def mean_iou(scene: Scene, folder: Path, **options: Any) -> float:
    """Of the map that `classify` makes."""
    jobs.run("classify", {"image": scene.image, "output": folder / "map.fgb", **options})
    return scores_of(scene, folder / "map.fgb").mean_iou


def mapped(scene: Scene, folder: Path, draw: str, **options: Any) -> float:
    """The mean IoU of a map from a stored draw, or from clicks per class and a seed, such as 20-7."""
    return float(map_clicks(scene, clicks_of(scene, draw), folder, **options)["scores"].mean_iou)


def surface(scenes: Path, folder: Path) -> None:
    scene = Scene(scenes / "potsdam")
    header("`potsdam`", "Encoder", "Image alone", "With `dsm.tif` as `HEIGHT`", "With it as a further layer")
    choices: list[dict[str, Path]] = [{}, {"height": scene.folder / "dsm.tif"}, {"layers": scene.folder / "dsm.tif"}]
    for (title, draws), encoder in itertools.product(_ROWS, _ENCODERS):
        runs = (
            [map_clicks(scene, scene.points(d), folder, encoder=encoder, **more) for d in draws] for more in choices
        )
        row(title, f"`{encoder}`", *(pair(np.mean([run["scores"][:2] for run in column], axis=0)) for column in runs))


def dates(scenes: Path, folder: Path) -> None:
    scene = Scene(scenes / "two-dates")
    header("`two-dates`", "Encoder", "Later image alone", "With `earlier.tif`")
    fresh = "20, six fresh draws", [f"20-{seed}" for seed in range(101, 107)]
    for (title, draws), encoder in itertools.product((*_ROWS, fresh), _ENCODERS):
        layers = (None, scene.folder / "earlier.tif")
        scores = (mean(mapped(scene, folder, d, layers=layer, encoder=encoder) for d in draws) for layer in layers)
        row(title, f"`{encoder}`", *(pair([score]) for score in scores))


def noise(scenes: Path, folder: Path) -> None:
    header("Noise, `20-a`", "Without", "One band", "Three bands, as a photograph")
    scores = []
    for scene in (Scene(scenes / name) for name in FIVE):
        with rasterio.open(scene.image) as image:
            shape, place = image.shape, (image.crs, image.transform)
        for count in (1, 3):
            with rasterio.open(folder / f"{count}.tif", "w", "GTiff", *shape[::-1], count, *place, "uint8") as layer:
                layer.write(np.random.default_rng(0).integers(0, 256, (count, *shape), np.uint8))
        scores.append(
            [mapped(scene, folder, "20-a", layers=path) for path in (None, folder / "1.tif", folder / "3.tif")]
        )
        row(scene.folder.name, *(pair([score]) for score in scores[-1]))
    row("**Mean**", *(pair([score]) for score in np.mean(scores, axis=0)))


def height(_: Path, folder: Path) -> None:
    town, other, model = Scene(folder / "town"), Scene(folder / "other"), folder / "town.ccmodel"
    write_town(town.folder, 1024)
    write_town(other.folder, 1024, seed=1, altitude=1500)
    header("Generated town, 20 clicks", "Mean IoU", "Its model on another town, 1,080 m higher")
    for title, names in (
        ("Image alone", {}),
        ("Surface model", {"height": "surface"}),
        ("Surface and ground model", {"height": "surface", "terrain": "terrain"}),
    ):
        here, there = ({key: scene.folder / f"{name}.tif" for key, name in names.items()} for scene in (town, other))
        score = mapped(town, folder, "20-0", model=model, **here)
        row(title, pair([score]), pair([mean_iou(other, folder, model=model, **there)]))


def _use(command: list[object]) -> list[float]:
    """Processor seconds and peak megabytes. A process of its own starts the run, which would inherit our peak."""
    printed = subprocess.run([sys.executable, "-c", _MEASURE, *map(str, command)], capture_output=True, check=True)
    return [float(word) for word in printed.stdout.split()[-2:]]


def cost(_: Path, folder: Path) -> None:
    """Whole runs of the command line, on Linux; the lower of two."""
    header("Town's side", "Processor seconds without, with height", "Ratio", "Peak MB without, with")
    for side in (2048, 4096):
        town = Scene(folder / str(side))
        write_town(town.folder, side)
        samples = town.write_clicks(folder / "clicks.gpkg", *town.fresh_points(20, 0))
        command = [sys.executable, ROOT / "make.py", "cli", "map", town.image, samples, "--field", "code", "--quiet"]
        command += ["--encoder", "light", "--output", folder / "map.gpkg"]
        runs = [[_use([*command, *more]) for more in ([], ["--height", town.folder / "surface.tif"])] for _ in range(2)]
        (plain, low), (more_seconds, high) = np.min(runs, axis=0)
        row(side, f"{plain:.1f}, {more_seconds:.1f}", f"{more_seconds / plain:.2f}", f"{low:.0f}, {high:.0f}")


def main() -> int:
    parts = {part.__name__: part for part in (surface, dates, noise, height, cost)}
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    options = arguments.parse_args()
    for name in options.parts:
        with scratch() as folder:
            parts[name](options.scenes, folder)
    return 0
