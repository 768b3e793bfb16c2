"""A method's accuracy, the error of its estimates, and the calibration of `confidence`.

A scene's objects and features are computed once for all draws. `--check` also runs each scene's first draw as a
command of its own, with nothing cached, and compares the judge's scores of that map.
"""

from pathlib import Path
from typing import Any

import numpy as np

from ..common import encoder_choice
from ..engine.core.arrays import Array
from ..runtime import api
from .common import FIVE, Scene, empty_cache, header, pair, parser, row, scored_row, scratch
from .mapping import clicks_of, map_clicks, open_session

_ROWS = ("5-a,5-b,5-c", "20-a,20-b,20-c", "150-a")


def _measure(scene: Scene, draws: list[str], folder: Path, panel: bool, **options: Any) -> dict[str, list[float]]:
    """For each draw: the three scores, then the report's and the panel's estimate minus the true accuracy."""
    session, found = open_session(scene, options["encoder"]) if panel else None, {}
    for draw in draws:
        points, codes = clicks = clicks_of(scene, draw)
        result = map_clicks(scene, clicks, folder, **options)
        fit = session and session.fit(points, codes.astype(int) - 1, int(codes.max()))
        estimates = result["accuracy"], fit and fit.expected_accuracy(fit.validation(), fit.area.sizes)
        found[draw] = [*result["scores"], *(np.array(estimates, float) - result["scores"].accuracy)]
    return found


def _check(scene: Scene, draw: str, expected: list[float], folder: Path, **options: Any) -> None:
    samples = scene.write_clicks(folder / "clicks.gpkg", *clicks_of(scene, draw))
    with empty_cache():
        api.map(scene.image, samples, folder / "checked.fgb", field="code", **options)
    judged = scene.judge(folder / "checked.fgb")
    if not np.allclose(judged, expected[:2], rtol=0, atol=5e-4):
        raise RuntimeError(f"{scene.folder.name}, {draw}: the command scores {judged}, but this run {expected[:2]}.")


def _report(title: str, names: list[str], rows: dict[str, Array]) -> None:
    """Each row is (scenes, draws, figures)."""
    header(title, *names, "Mean", "Mean, in four digits")
    for draws, figures in rows.items():
        scores = figures[..., :2].mean(axis=1)
        scored_row(draws, scores.tolist(), pair(scores.mean(axis=0), 4))
    header("Expected calibration error", *names, "Mean")
    for draws, figures in rows.items():
        row(draws, *(pair([error]) for error in (*figures[..., 2].mean(axis=1), figures[..., 2].mean())))
    header("Estimate minus truth, in points: report / panel", *names, "Mean absolute")
    for draws, figures in rows.items():
        gaps = 100 * figures[..., 3:]
        cells = (" / ".join(f"{gap:+.1f}" for gap in scene) for scene in gaps.mean(axis=1))
        row(draws, *cells, " / ".join(f"{gap:.1f}" for gap in np.abs(gaps).mean(axis=(0, 1))))


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--method", default="fast")
    arguments.add_argument("--encoder", default="auto", choices=encoder_choice.CHOICES)
    arguments.add_argument("--names", nargs="+", default=list(FIVE), help="of the scenes")
    arguments.add_argument(
        "--draws",
        nargs="+",
        default=_ROWS,
        help="20-a is stored, 5-a is its first 5 clicks per class, and 20-7 is a fresh draw with the seed 7. "
        "Draws joined by commas are averaged",
    )
    arguments.add_argument("--without-panel", action="store_true", help="leave out the panel's estimate")
    arguments.add_argument("--check", action="store_true")
    options = arguments.parse_args()
    draws, chosen = ",".join(options.draws).split(","), {"method": options.method, "encoder": options.encoder}
    found = []
    for scene in (Scene(options.scenes / name) for name in options.names):
        with scratch() as folder:
            found.append(
                _measure(scene, draws, folder, options.method == "fast" and not options.without_panel, **chosen)
            )
            if options.check:
                _check(scene, draws[0], found[-1][draws[0]], folder, **chosen)
    rows = {group: np.array([[scene[draw] for draw in group.split(",")] for scene in found]) for group in options.draws}
    _report(f"`{options.method}`, `{options.encoder}`", options.names, rows)
    return 0
