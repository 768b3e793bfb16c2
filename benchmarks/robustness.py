"""A model on a scene that it has not seen, and clicks of which a tenth are wrong."""

import numpy as np

from ..runtime import api
from .common import DRAWS_OF_20, FIVE, Scene, header, pair, parser, row, scored_row, scratch


def main() -> int:
    scenes = parser(__doc__).parse_args().scenes
    farm, village = Scene(scenes / "ohio-farm"), Scene(scenes / "ohio-village")
    with scratch() as folder:
        model, output = folder / "farm.ccmodel", folder / "map.fgb"
        few = village.write_clicks(folder / "few.gpkg", *village.points("20-a", 5))
        header("Clicks on `ohio-farm`", "`ohio-village` as it is", "After 5 clicks per class", "Those 5 clicks alone")
        for draw in ("20-a", "150-a"):
            api.train(farm.image, farm.clicks(draw), model, field="code")
            api.classify(village.image, model, output)
            scores = [village.judge(output)]
            for start in (model, None):
                api.map(village.image, few, output, field="code", start_model=start)
                scores.append(village.judge(output))
            row(draw, *map(pair, scores))
        header("A tenth of the clicks wrong", *FIVE, "Mean")
        for title, draws in (("20, three draws", DRAWS_OF_20), ("150", ("150-a",))):
            means = []
            for scene in (Scene(scenes / name) for name in FIVE):
                scores = []
                for seed, draw in enumerate(draws):
                    (points, codes), random = scene.points(draw), np.random.default_rng(seed)
                    wrong = random.choice(len(codes), len(codes) // 10, replace=False)
                    codes[wrong] = (codes[wrong] - 1 + random.integers(1, codes.max(), len(wrong))) % codes.max() + 1
                    api.map(scene.image, scene.write_clicks(folder / "noisy.gpkg", points, codes), output, field="code")
                    scores.append(scene.judge(output))
                means.append(np.mean(scores, axis=0).tolist())
            scored_row(title, means)
    return 0
