"""A generated town on a hillside, whose roofs and yards share their colours: `hillside_town FOLDER [SIDE]`."""

from __future__ import annotations

import json
import sys
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import rasterio

from ...engine.core.arrays import Array
from .demo_scene import CRS, TRANSFORM

CLASSES = ("lawn", "tree", "road", "yard", "building")
LAWN, TREE, ROAD, YARD, BUILDING = range(1, 6)
_PIXEL, _PLOT = TRANSFORM.a, 56
_GREYS = ((150, 148, 146), (122, 120, 122), (176, 170, 160), (160, 118, 100))


@dataclass(frozen=True)
class Town:
    """A generated town: its (bands, rows, columns) image, its classes from 1, and its heights in metres."""

    pixels: Array
    truth: Array
    terrain: Array
    heights: Array

    @property
    def surface(self) -> Array:
        """The surface model, with the soft edges and the noise of a real survey."""
        noise = np.random.default_rng(0).normal(0, 0.08, self.truth.shape)
        return np.asarray(self.terrain + cv2.GaussianBlur(self.heights, (0, 0), 0.7) + noise, np.float32)


def generate(side: int, seed: int = 0, altitude: float = 420.0) -> Town:
    """Generate a town on a slope of about 20%. It has no shadows, so the image does not show heights."""
    random = np.random.default_rng(seed)

    def noise(grain: float) -> Array:
        cells = random.normal(size=(int(side / grain) + 2,) * 2).astype(np.float32)
        return cv2.resize(cells, (side, side), interpolation=cv2.INTER_CUBIC)

    rows, columns = np.indices((side, side), np.float32)
    terrain = altitude + _PIXEL * (0.17 * (side - rows) + 0.08 * columns) + 3 * noise(200) + 0.15 * noise(30)
    pixels: Array = np.array((86, 122, 66), np.float32) * (1 + 0.08 * noise(14) + 0.04 * noise(4))[..., None]
    truth, heights = np.full((side, side), LAWN, np.uint8), np.zeros((side, side), np.float32)
    along, across = 0.96 * columns + 0.28 * rows, 0.96 * rows - 0.28 * columns + side
    street = across % (2 * _PLOT + 12) >= 2 * _PLOT
    pixels[street], truth[street] = (92, 92, 96), ROAD
    across = across - 12 * (across // (2 * _PLOT + 12))
    plots = (along // _PLOT * 1000 + across // _PLOT).astype(int)
    order = np.flatnonzero(~street)[np.argsort(plots[~street], kind="stable")]
    for flat in np.split(order, np.flatnonzero(np.diff(plots.ravel()[order])) + 1):
        place = np.unravel_index(flat, truth.shape)
        x, y, cut, colour = along[place] % _PLOT, across[place] % _PLOT, random.uniform(22, 34), random.integers(4)
        for (start, end), label in zip(((6, cut), (cut, 50)), random.permutation([YARD, BUILDING]), strict=True):
            inside = (x >= start) & (x < end) & (y > random.uniform(4, 14)) & (y < random.uniform(36, 48))
            if inside.any() and random.random() < 0.8:
                footprint = place[0][inside], place[1][inside]
                colour = colour if random.random() < 0.5 else random.integers(4)
                pixels[footprint], truth[footprint] = _GREYS[colour], label
                if label == BUILDING:
                    ridge = random.choice([0, 0.2]) * np.minimum(x - start, end - x)[inside]
                    heights[footprint] = terrain[footprint].max() + random.uniform(3, 9) + ridge - terrain[footprint]
    room = cv2.distanceTransform((truth == LAWN).view(np.uint8), cv2.DIST_L2, 3)
    for row, column in random.integers(0, side, (side**2 // 350, 2)):
        if room[row, column] > (radius := random.uniform(5, 10)) - 1:
            near = np.s_[max(row - 10, 0) : row + 11, max(column - 10, 0) : column + 11]
            dome = 1 - ((rows[near] - row) ** 2 + (columns[near] - column) ** 2) / radius**2
            crown = (dome > 0) & (truth[near] == LAWN)
            pixels[near][crown] *= random.uniform(0.8, 1.0)
            top = radius * random.uniform(0.8, 1.4)
            heights[near][crown] = top * (0.5 + 0.5 * dome[crown]) + random.normal(0, 0.6, crown.sum())
            truth[near][crown] = TREE
    pixels = cv2.GaussianBlur(pixels * (1 + 0.02 * noise(9))[..., None], (0, 0), 0.6)
    pixels = pixels + random.normal(0, 2.5, pixels.shape)
    return Town(np.moveaxis(pixels.clip(0, 255).astype(np.uint8), 2, 0), truth, terrain, heights)


def write_town(folder: Path, side: int = 1024, seed: int = 0, altitude: float = 420.0) -> Town:
    """Write the town as a benchmark scene without clicks, with `surface.tif`, `terrain.tif` and `heights.tif`."""
    town = generate(side, seed, altitude)
    folder.mkdir(parents=True, exist_ok=True)
    planes = {"truth": town.truth, "surface": town.surface, "terrain": town.terrain, "heights": town.heights}
    for name, values in {"image": town.pixels, **{name: plane[None] for name, plane in planes.items()}}.items():
        profile = "GTiff", side, side, len(values), CRS, TRANSFORM, values.dtype
        with rasterio.open(folder / f"{name}.tif", "w", *profile, tiled=True) as dataset:
            dataset.write(values)
    (folder / "classes.json").write_text(json.dumps(dict(enumerate(CLASSES, 1))))
    return town


def main() -> int:
    write_town(Path(sys.argv[1]), *map(int, sys.argv[2:]))
    return 0
