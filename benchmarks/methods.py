"""Every method at quick effort with 150 clicks per class. `fast` and `tuned` get the light encoder."""

from typing import Any

import numpy as np

from ..runtime import api
from ..runtime.commands.shared_options import METHODS
from .common import Scene, header, parser, scored_row, scratch, seconds_of

_SCENES = ("zurich", "ohio-village", "dubai-villas")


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
    arguments.add_argument("--methods", nargs="+", default=METHODS)
    arguments.add_argument("--names", nargs="+", default=_SCENES, help="of the scenes")
    options = arguments.parse_args()
    scenes = [Scene(options.scenes / name) for name in options.names]
    header("Method", *options.names, "Mean", "Training (s)", "Mapping (s)")
    for method in options.methods:
        _measure(f"`{method}`", scenes, method=method, encoder="light")
    return 0
