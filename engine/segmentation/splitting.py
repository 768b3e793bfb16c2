"""Splitting objects along lines that the user drew."""

import numpy as np
from scipy import ndimage

from ..core.arrays import Mask, SegmentImage
from .connectivity import connected_components


def split_along(segments: SegmentImage, lines: Mask) -> SegmentImage:
    """Objects that the lines cross from side to side fall apart. The lines' own pixels join the nearest side."""
    parts, source = connected_components(segments * ~lines)
    boxes, spare = ndimage.find_objects(segments), len(source)
    for own in np.unique(segments[lines & (segments > 0)]):
        box = boxes[own - 1]
        inside = segments[box] == own
        if (kept := inside & ~lines[box]).any():
            nearest = ndimage.distance_transform_edt(~kept, return_distances=False, return_indices=True)
            parts[box][inside] = parts[box][tuple(nearest)][inside]
        else:
            parts[box][inside], spare = spare, spare + 1
    return connected_components(parts)[0]
