"""What finishing does to a map's accuracy, patches and buildings, and what it costs in time and memory."""

import json
import statistics
import subprocess
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..runtime import api
from .common import DRAWS_OF_20, FIVE, SYSTEM_PYTHON, Scene, header, pair, parser, row, scratch
from .speed import whole_process, write_mosaic

_PARTS = ("maps", "squaring", "time", "memory")


def _judged(scene: Scene, draw: str, folder: Path, **options: object) -> dict[str, float]:
    """`draw` is a stored one, or like 20-7 for a new one with that seed."""
    size, _, kind = draw.partition("-")
    clicks = scene.fresh_points(int(size), int(kind)) if kind.isdecimal() else scene.points(draw)
    output = folder / "map.fgb"
    api.map(scene.image, scene.write_clicks(folder / "clicks.gpkg", *clicks), output, field="code", **options)
    command = [SYSTEM_PYTHON, str(scene.folder.parent.parent / "finish.py"), str(scene.folder), str(output)]
    return dict(json.loads(subprocess.run(command, capture_output=True, check=True).stdout))


def _maps(scenes: Path, draws: Sequence[str], folder: Path) -> None:
    header(f"20 clicks per class: {', '.join(draws)}", *FIVE, "Mean")
    for title, finish in (("Objects", False), ("Finished", True)):
        runs = [[_judged(Scene(scenes / name), draw, folder, finish=finish) for draw in draws] for name in FIVE]
        for measure, keys in (("accuracy", ("oa", "miou")), ("buildings", ("buildings",)), ("patches", ("patches",))):
            means = np.array([[[run.get(key, 0) for key in keys] for run in scene_runs] for scene_runs in runs]).mean(
                axis=1
            )
            digits = 3 if len(keys) > 1 else 2
            cells = [pair(scene_means, digits) for scene_means in means]
            row(f"{title}, {measure}", *cells, f"**{pair(means.mean(axis=0), digits + 1)}**")


def _squaring(scenes: Path, draws: Sequence[str], folder: Path) -> None:
    header("Scene, draw", "Corners", "Right angles", "Overall accuracy: objects / finished / squared")
    for scene in (Scene(scenes / name) for name in ("ohio-village", "two-dates")):
        names = json.loads((scene.folder / "classes.json").read_text("utf-8"))
        building = next(code for code, name in names.items() if name == "building")
        for draw in draws:
            runs = [_judged(scene, draw, folder, **options) for options in ({}, {"finish": True}, {"square": building})]
            corners, accuracy = " / ".join(f"{run['corners']:g}" for run in runs), pair((r["oa"] for r in runs), 4)
            row(f"`{scene.folder.name}`, {draw}", corners, pair([runs[-1]["square"]], 2), accuracy)


def _time(scene: Scene, folder: Path, repeats: int) -> None:
    """The variants take turns, so that a drift in the machine's speed does not count as a difference."""
    variants, output = ((), ("--finish",), ("--square", "building")), folder / "large.gpkg"

    def run(flags: Sequence[str]) -> float:
        output.unlink(missing_ok=True)
        return whole_process("map", scene.image, scene.clicks("150-a"), "--output", output, *flags)[0]

    run(variants[-1])  # compiles the kernels
    plain, *others = map(
        statistics.median, zip(*([run(variant) for variant in variants] for _ in range(repeats)), strict=True)
    )
    header("`map` on `dubai-large`", "Time")
    row("Objects", f"{plain:.1f} s")
    for flags, seconds in zip(variants[1:], others, strict=True):
        row(f"`{' '.join(flags)}`", f"{seconds:.1f} s: {seconds / plain:.2f} times")


def _memory(scene: Scene, folder: Path) -> None:
    write_mosaic(scene, folder / "mosaic.tif")
    header("`map --square building` with a class raster", "Peak memory, all processes")
    for pixels, image in ((16, scene.image), (160, folder / "mosaic.tif")):
        files = ("--output", folder / f"{pixels}.gpkg", "--raster", folder / f"{pixels}.tif")
        peak = whole_process("map", image, scene.clicks("150-a"), "--square", "building", *files)[1]
        row(f"{pixels} million pixels", f"{peak:.2f} GB")


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=_PARTS, default=_PARTS)
    arguments.add_argument("--seeds", nargs="+", default=[], help="of new draws of clicks, in place of the stored ones")
    arguments.add_argument("--repeats", type=int, default=3)
    options = arguments.parse_args()
    large = Scene(options.scenes / "dubai-large")
    with scratch() as folder:
        if "maps" in options.parts:
            _maps(options.scenes, [f"20-{seed}" for seed in options.seeds] or DRAWS_OF_20, folder)
        if "squaring" in options.parts:
            _squaring(options.scenes, [f"150-{seed}" for seed in options.seeds] or ["150-a"], folder)
        if "time" in options.parts:
            _time(large, folder, options.repeats)
        if "memory" in options.parts:
            _memory(large, folder)
    return 0
