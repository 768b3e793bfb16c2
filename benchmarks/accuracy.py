"""A method's accuracy on the five scenes, the error of its estimates, and the calibration of `confidence`."""

from pathlib import Path

import numpy as np
import pyogrio
import rasterio
import shapely

from ..engine.core.rasterize import burn
from ..engine.io.datasets import grid_of
from ..engine.io.image import ImageSource
from ..engine.labelling.session import Session
from ..engine.pipeline.tiling.plan import TilingSettings
from ..runtime import api
from .common import DRAWS_OF_20, FIVE, Scene, header, pair, parser, row, scored_row, scratch, seconds_of


def calibration_error(scene: Scene, result: Path) -> float:
    """Expected calibration error over the scored pixels, in ten bins of confidence."""
    _, _, wkb, (codes, confidence) = pyogrio.raw.read(result, layer=0, columns=["code", "confidence"])
    with rasterio.open(scene.image) as image:
        grid, truth = grid_of(image), scene.truth()
    polygon = burn(grid.to_pixels(shapely.from_wkb(wkb)), grid.box)[truth > 0] - 1
    gaps = np.bincount(
        np.minimum(confidence * 10, 9).astype(int)[polygon], confidence[polygon] - (codes[polygon] == truth[truth > 0])
    )
    return float(np.abs(gaps).sum() / len(polygon))


def open_session(scene: Scene) -> Session:
    return Session(ImageSource((str(scene.image),)), TilingSettings())


def _panel_estimate(session: Session, points: np.ndarray, codes: np.ndarray) -> float:
    fit = session.fit(points, codes.astype(int) - 1, int(codes.max()))
    return (fit and fit.expected_accuracy(fit.validation(), session.area.sizes)) or np.nan


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--method", default="fast")
    arguments.add_argument(
        "--draws", nargs="+", default=[*DRAWS_OF_20, "150-a"], help="stored draws, or N-fresh for a new one"
    )
    options = arguments.parse_args()
    found: dict[str, list[list[float]]] = {draw: [] for draw in options.draws}
    with scratch() as folder:
        for scene in (Scene(options.scenes / name) for name in FIVE):
            session = open_session(scene) if options.method == "fast" else None
            for draw in options.draws:
                size, _, kind = draw.partition("-")
                clicks = scene.fresh_points(int(size), 2026) if kind == "fresh" else scene.points(draw)
                samples, output = scene.write_clicks(folder / "clicks.gpkg", *clicks), folder / "map.fgb"
                seconds, result = seconds_of(api.map, scene.image, samples, output, field="code", method=options.method)
                oa, miou = scene.judge(output)
                panel = _panel_estimate(session, *clicks) - oa if session else np.nan
                found[draw].append(
                    [oa, miou, result["accuracy"] - oa, panel, calibration_error(scene, output), seconds]
                )
    header(f"`{options.method}`", *FIVE, "Mean", "Longest run")
    for draw, rows in found.items():
        scored_row(draw, [figures[:2] for figures in rows], f"{max(figures[5] for figures in rows):.0f} s")
    if set(DRAWS_OF_20) <= set(found):
        scored_row("20, three draws", np.mean([found[draw] for draw in DRAWS_OF_20], axis=0)[:, :2].tolist(), "")
    estimates = ["report", "panel"] if options.method == "fast" else ["report"]
    header(f"Estimate minus truth, in points: {' / '.join(estimates)}", *FIVE, "Mean absolute")
    for draw, rows in found.items():
        gaps = 100 * np.array(rows)[:, 2 : 2 + len(estimates)]
        row(
            draw,
            *(" / ".join(f"{gap:+.1f}" for gap in scene_gaps) for scene_gaps in gaps),
            " / ".join(f"{gap:.1f}" for gap in np.abs(gaps).mean(axis=0)),
        )
    header("Expected calibration error", *FIVE, "Mean")
    for draw, rows in found.items():
        row(draw, *(pair([figures[4]]) for figures in rows), pair([np.mean(rows, axis=0)[4]]))
    return 0
