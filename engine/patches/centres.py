"""Patches at an object's centre, or at several k-means seeds of a large one."""

from collections.abc import Sequence

import numpy as np
from scipy.cluster.vq import kmeans

from ..core.arrays import ObjectIds
from ..segmentation.objects import Objects
from .cutting import Placement


def centred(objects: Objects, chosen: ObjectIds, windows: Sequence[float], inside: bool = True) -> Placement:
    """At the centre of gravity; with `inside`, at the object's own pixel nearest to it."""
    centres = (objects.inside_points if inside else objects.centres)[chosen, None].astype(float)
    return Placement(centres, np.tile(np.array(windows, float), (len(chosen), 1, 1)), np.ones(len(chosen), int))


def seeded(objects: Objects, chosen: ObjectIds, window: float, limit: int) -> Placement:
    """One patch for each quarter of a window's area that an object covers, up to `limit` (Li et al. 2022, IV-B)."""
    single, boxes = centred(objects, chosen, [window]), objects.boxes
    counts = np.clip(objects.sizes[chosen] // (window / 2) ** 2, 1, limit).astype(int)
    centres = single.centres.repeat(limit, axis=1)
    for row in np.flatnonzero(counts > 1):
        top, left, bottom, right = boxes[chosen[row]]
        pixels = np.argwhere(objects.segments[top:bottom, left:right] == chosen[row]) + np.array([top, left], float)
        pixels = pixels[:: len(pixels) // 500 + 1]
        seeds = kmeans(pixels, pixels[np.linspace(0, len(pixels) - 1, counts[row]).astype(int)], thresh=0.01)[0]
        counts[row], centres[row, : len(seeds)] = len(seeds), seeds
    return Placement(centres, single.sides.repeat(limit, axis=1), counts)
