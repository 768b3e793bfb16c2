"""The same ground in pixels a quarter the size, plain and with sharp texture added, against the original."""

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


def _measure(scene: Scene, output: Path) -> tuple[str, float, str]:
    runs = [
        seconds_of(api.map, scene.image, scene.clicks(draw), output.with_stem(draw), field="code")
        for draw in DRAWS_OF_20
    ]
    scores = np.mean([scene.judge(output.with_stem(draw)) for draw in DRAWS_OF_20], axis=0)
    sizes = ", ".join(f"{result['working_pixel_size']:.2g}" for _, result in runs)
    return pair(scores), float(np.median([seconds for seconds, _ in runs])), sizes


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", default=["ohio-village", "ohio-farm", "drone"])
    options = arguments.parse_args()
    header("Scene", "Pixels", "20 clicks, three draws", "Working pixel sizes (m)", "Time, against the original's")
    for name in options.only:
        with scratch() as folder:
            scene, output = Scene(options.scenes / name, options.scenes.parent), folder / "map.fgb"
            scene = _part(scene, folder / "part", _DRONE_PART) if name == "drone" else scene
            finer = Scene(folder / "finer", scene.judges)
            subprocess.run(
                [SYSTEM_PYTHON, options.scenes.parent / "finer.py", scene.folder, "4", finer.folder], check=True
            )
            scores, usual, sizes = _measure(scene, output)
            row(f"`{name}`", "original", scores, sizes, f"{usual:.1f} s")
            for title in ("a quarter", "a quarter, textured"):
                if title != "a quarter":
                    _add_texture(finer)
                scores, seconds, sizes = _measure(finer, output)
                row("", title, scores, sizes, f"{seconds / usual:.2f} times")
    return 0
