"""Splitting objects along lines that the user drew."""

import numpy as np
from scipy import ndimage

from ..core.arrays import Mask, SegmentImage
from .connectivity import connected_components


def split_along(segments: SegmentImage, lines: Mask) -> SegmentImage:
    """Split the objects that the lines cross from side to side. The pixels under a line join the nearest part."""
    parts, source = connected_components(segments * ~lines)
    boxes, spare = ndimage.find_objects(segments), len(source)
    for label in np.unique(segments[lines & (segments > 0)]):
        box = boxes[label - 1]
        inside = segments[box] == label
        if (kept := inside & ~lines[box]).any():
            nearest = ndimage.distance_transform_edt(~kept, return_distances=False, return_indices=True)
            parts[box][inside] = parts[box][tuple(nearest)][inside]
        else:
            parts[box][inside], spare = spare, spare + 1
    return connected_components(parts)[0]
