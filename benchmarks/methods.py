"""Every method at quick effort with 150 clicks per class, and OSA-CNN's ablation."""

from typing import Any

import numpy as np

from ..runtime import api
from ..runtime.shared_options import METHODS
from .common import Scene, header, parser, scored_row, scratch, seconds_of

_SCENES = ("zurich", "ohio-village", "dubai-villas")
_ABLATION = {
    "centre patch": {"squeeze_excitation": False, "two_scales": False, "axis_patches": False, "voting": False},
    "+ squeeze and excitation": {"two_scales": False, "axis_patches": False, "voting": False},
    "+ two scales": {"axis_patches": False, "voting": False},
}


def _measure(title: str, scenes: list[Scene], **options: Any) -> None:
    scores, seconds = [], []
    with scratch() as folder:
        model, output = folder / "model.ccmodel", folder / "map.fgb"
        for scene in scenes:
            training = seconds_of(api.train, scene.image, scene.clicks("150-a"), model, field="code", **options)[0]
            seconds.append((training, seconds_of(api.classify, scene.image, model, output)[0]))
            scores.append(scene.judge(output))
    scored_row(title, scores, *(" / ".join(f"{value:.0f}" for value in each) for each in np.transpose(seconds)))


def main() -> int:
    arguments = parser(__doc__)
    arguments.add_argument("--methods", nargs="+", default=[*METHODS, "ablation"])
    arguments.add_argument("--names", nargs="+", default=_SCENES, help="of the scenes")
    options = arguments.parse_args()
    scenes = [Scene(options.scenes / name) for name in options.names]
    header("Method", *options.names, "Mean", "Training (s)", "Mapping (s)")
    for method in options.methods:
        if method != "ablation":
            _measure(f"`{method}`", scenes, method=method)
    for title, switches in _ABLATION.items() if "ablation" in options.methods else ():
        _measure(title, scenes, method="osa-cnn", **switches)
    return 0
