"""The same ground in pixels a quarter the size, plain and with sharp texture added, against the original.

It uses the light encoder, because DINOv2's cached tokens would distort the times.
"""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

from ..runtime import api
from .common import DRAWS_OF_20, SYSTEM_PYTHON, Scene, header, pair, parser, row, scratch, seconds_of

_DRONE_PART = Window(0, 1300, 1400, 1400)


def _part(scene: Scene, folder: Path, window: Window) -> Scene:
    """A window of the scene, with fresh draws of clicks."""
    (folder / "clicks").mkdir(parents=True)
    shutil.copyfile(scene.folder / "classes.json", folder / "classes.json")
    for name in ("image.tif", "truth.tif"):
        with rasterio.open(scene.folder / name) as source:
            place = {"width": window.width, "height": window.height, "transform": source.window_transform(window)}
            with rasterio.open(folder / name, "w", **{**source.profile, **place}) as part:
                part.write(source.read(window=window))
    part = Scene(folder, scene.judges)
    for seed, draw in enumerate(DRAWS_OF_20):
        part.write_clicks(part.clicks(draw), *part.fresh_points(20, seed))
    return part


def _add_texture(scene: Scene) -> None:
    """Grain of single pixels in all bands alike, as grass and gravel have, at a third of the image's deviation."""
    with rasterio.open(scene.image, "r+") as image:
        grain = np.random.default_rng(0).standard_normal(image.shape, np.float32) / 3
        for band in image.indexes:
            values = image.read(band)
            image.write(np.clip(values + grain * values[::8, ::8].std(), 0, np.iinfo(values.dtype).max).round(), band)


def _variants(scene: Scene, folder: Path) -> dict[str, Scene]:
    finer, textured = (Scene(folder / name, scene.judges) for name in ("finer", "textured"))
    subprocess.run([SYSTEM_PYTHON, f"{scene.judges}/finer.py", scene.folder, "4", finer.folder], check=True)
    shutil.copytree(finer.folder, textured.folder)
    _add_texture(textured)
    return {"original": scene, "a quarter": finer, "a quarter, textured": textured}


def _measure(scene: Scene, draw: str, output: Path) -> tuple[float, ...]:
    """Seconds, the working pixel size, overall accuracy and mean IoU."""
    seconds, result = seconds_of(api.map, scene.image, scene.clicks(draw), output, field="code", encoder="light")
    return seconds, result["working_pixel_size"], *scene.judge(output)


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", default=["ohio-village", "ohio-farm", "drone"])
    options = arguments.parse_args()
    header("Scene", "Pixels", "20 clicks, three draws", "Working pixel sizes (m)", "Time, against the original's")
    for name in options.only:
        with scratch() as folder:
            scene, output = Scene(options.scenes / name, options.scenes.parent), folder / "map.fgb"
            variants = _variants(_part(scene, folder / "part", _DRONE_PART) if name == "drone" else scene, folder)
            # In turns, so that a drift in the machine's speed does not count as a difference.
            runs = np.array(
                [[_measure(variant, draw, output) for variant in variants.values()] for draw in DRAWS_OF_20]
            )
            for index, title in enumerate(variants):
                seconds, sizes, scores = runs[:, index, 0], runs[:, index, 1], runs[:, index, 2:].mean(axis=0)
                time = f"{np.median(seconds / runs[:, 0, 0]):.2f} times" if index else f"{np.median(seconds):.1f} s"
                row("" if index else f"`{name}`", title, pair(scores), ", ".join(f"{s:.2g}" for s in sizes), time)
    return 0
