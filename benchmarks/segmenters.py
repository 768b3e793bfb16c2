"""Segmenters at equal object counts: the best possible accuracy, boundary recall, and processor time on one thread."""

import functools
import time
import warnings
from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np
from skimage import segmentation

from ..engine.assessment.dense import boundaries, within_reach
from ..engine.core.arrays import Array, Pixels, SegmentImage
from ..engine.io.image import ImageSource, open_images
from ..engine.io.windows import measure_stretch, read_stretched
from ..engine.segmentation import segmenters
from ..runtime.commands.shared_options import SEGMENTERS
from .common import FIVE, Scene, header, pair, parser, row

_PEERS = ("scikit-image SLIC", "Felzenszwalb")
_CORNER = np.s_[:768, :768]


def _cut(name: str, roles: list[str], pixels: Pixels, coarseness: float) -> SegmentImage:
    """`coarseness` is about the objects' width."""
    if name == _PEERS[0]:
        count = round(pixels[..., 0].size / coarseness**2)
        return np.asarray(segmentation.slic(pixels, count, 10 if pixels.shape[2] == 3 else 0.2))
    if name == _PEERS[1]:
        return np.asarray(segmentation.felzenszwalb(pixels, 3 * coarseness, 0.5, max(round(coarseness**2 / 6), 1)) + 1)
    defaults = segmenters.default_settings(name)
    settings = replace(defaults, size=coarseness, scale=coarseness * defaults.scale / defaults.size)
    return segmenters.segment(pixels, np.ones(pixels.shape[:2], bool), settings, roles)


def _timed(
    cut: Callable[[Pixels, float], SegmentImage], pixels: Pixels, coarseness: float
) -> tuple[float, SegmentImage]:
    started = time.process_time()
    labels = cut(pixels, coarseness)
    return time.process_time() - started, labels


def _at_count(
    cut: Callable[[Pixels, float], SegmentImage], pixels: Pixels, hbc: SegmentImage
) -> tuple[float, SegmentImage]:
    """Tune on a corner, where it is quick, and correct on the whole while the count is over 5% off."""
    coarseness = float(np.sqrt(hbc.size / hbc.max()))
    for _ in range(3):
        coarseness *= (
            cut(np.ascontiguousarray(pixels[_CORNER]), coarseness).max() / len(np.unique(hbc[_CORNER]))
        ) ** 0.5
    tries = []
    for _ in range(3):
        tries.append(_timed(cut, pixels, coarseness))
        if abs((ratio := tries[-1][1].max() / hbc.max()) - 1) < 0.05:
            break
        coarseness *= ratio**0.5
    return min(tries, key=lambda tried: abs(tried[1].max() - hbc.max()))


def _quality(labels: SegmentImage, truth: Array) -> tuple[float, float]:
    table, true_edges = np.zeros((labels.max() + 1, truth.max() + 1)), boundaries(truth - 1)
    np.add.at(table, (labels, truth), 1)
    return table[:, 1:].max(axis=1).sum() / table[:, 1:].sum(), float(
        within_reach(boundaries(labels))[true_edges].mean()
    )


def main() -> int:
    scenes = parser(__doc__).parse_args().scenes
    cv2.setNumThreads(1)
    warnings.filterwarnings("ignore", "Got image with third dimension")  # Felzenszwalb, on four bands
    found: dict[str, list[tuple[float, ...]]] = {name: [] for name in (*SEGMENTERS, *_PEERS)}
    counts = []
    for scene in (Scene(scenes / name) for name in FIVE):
        image, truth = open_images(ImageSource((str(scene.image),)))[0], scene.truth().astype(int)
        pixels, valid = read_stretched(image, image.grid.box, measure_stretch([image]))
        hbc = segmenters.segment(pixels, valid, segmenters.default_settings("hbc"), image.roles)
        counts.append(hbc.max())
        for name, rows in found.items():
            cut = functools.partial(_cut, name, image.roles)
            seconds, labels = (
                _timed(cut, pixels, segmenters.default_settings("hbc").size)
                if name == "hbc"
                else _at_count(cut, pixels, hbc)
            )
            rows.append((*_quality(labels, truth), labels.max() / hbc.max(), seconds / labels.size * 1e6))
    header(
        "Best accuracy / boundary recall",
        *(f"{name} ({count:,})" for name, count in zip(FIVE, counts, strict=True)),
        "Count against `hbc`",
        "s per million pixels",
    )
    for name, rows in found.items():
        table = np.array(rows)
        row(
            name,
            *(f"{pair([best], 4)} / {pair([recall], 2)}" for best, recall in table[:, :2]),
            f"{table[:, 2].min():.2f} to {table[:, 2].max():.2f}",
            f"{table[:, 3].mean():.2f}",
        )
    return 0
