"""Objects' main axes, and the patches along them (Wang et al. 2021, II-A)."""

import cv2
import numpy as np
from skimage.morphology import skeletonize

from ..core.arrays import Array, Mask, SegmentImage, kernel

MAX_PATCHES = 5
_MAX_OVERLAP = 0.3
_BURR_WIDTHS = 1.5


def widths(segments: SegmentImage) -> Array:
    """Each pixel's distance to the nearest pixel outside its object."""
    padded = np.pad(segments, 1)
    interior = (segments == padded[:-2, 1:-1]) & (segments == padded[2:, 1:-1])
    interior &= (segments == padded[1:-1, :-2]) & (segments == padded[1:-1, 2:])
    distance = cv2.distanceTransform(interior.view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
    # On one thread OpenCV takes Intel's routine, whose last bit depends on where the array lies in memory. That would
    # break ties between equally wide points at random. The square of a distance is a whole number.
    return np.asarray(np.sqrt(np.rint(np.square(distance))) + 1)


def main_axes(segments: SegmentImage, width: Array) -> Mask:
    """The objects' Zhang-Suen skeletons, without short side branches (burrs).

    With their border pixels removed, objects do not touch, so all are thinned in one call.
    """
    skeleton = skeletonize((width > 1) & (segments > 0), method="zhang")
    return _pruned(np.pad(skeleton, 1), np.pad(width, 1))[1:-1, 1:-1]


@kernel
def _branches(skeleton: Mask, row: int, column: int) -> int:
    """How many separate arms leave a pixel."""
    ring = ((-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1))
    arms = 0
    for index in range(8):
        before, here = ring[index - 1], ring[index]
        arms += skeleton[row + here[0], column + here[1]] and not skeleton[row + before[0], column + before[1]]
    return arms


@kernel
def _pruned(skeleton: Mask, width: Array) -> Mask:
    """A burr is an end branch that is not much longer than the object is wide where it forks off."""
    result, unwalked = skeleton.copy(), skeleton.copy()
    path = np.empty((int(_BURR_WIDTHS * width.max()) + 2, 2), np.int64)
    for start in np.argwhere(skeleton):
        row, column, length = start[0], start[1], 0
        if _branches(skeleton, row, column) != 1:
            continue
        while length < len(path) and _branches(skeleton, row, column) < 3:
            path[length, 0], path[length, 1], unwalked[row, column] = row, column, False
            length += 1
            for down, across in ((-1, 0), (0, 1), (1, 0), (0, -1), (-1, 1), (1, 1), (1, -1), (-1, -1)):
                if unwalked[row + down, column + across]:
                    row, column = row + down, column + across
                    break
            else:
                break
        is_burr = _branches(skeleton, row, column) >= 3 and length <= _BURR_WIDTHS * width[row, column]
        for step in range(length):
            result[path[step, 0], path[step, 1]] &= not is_burr
            unwalked[path[step, 0], path[step, 1]] = True
    return result


def axis_patches(segments: SegmentImage, width: Array, axes: Mask) -> tuple[Array, Array]:
    """Cover each object with squares along its axis, widest first. A square's side is twice the width at its centre.

    Returns the (objects, 5, 2) centres and each object's number of patches. An object too thin for an axis gets one.
    """
    count = int(segments.max())
    has_axis = np.bincount(segments[axes], minlength=count + 1) > 0
    rows, columns = np.nonzero((axes | ~has_axis[segments]) & (segments > 0))
    owners = segments[rows, columns]
    order = np.lexsort((-width[rows, columns], owners))
    return _cover(owners[order], rows[order], columns[order], width, np.where(has_axis, MAX_PATCHES, 1))


@kernel
def _cover(owners: Array, rows: Array, columns: Array, width: Array, limits: Array) -> tuple[Array, Array]:
    centres, counts = np.zeros((len(limits), MAX_PATCHES, 2), np.int64), np.zeros(len(limits), np.int64)
    for index in range(len(owners)):
        owner, row, column = owners[index], rows[index], columns[index]
        half, overlap, covered = width[row, column], 0.0, False
        for earlier in range(counts[owner]):
            y, x = centres[owner, earlier]
            reach = width[y, x]
            covered |= max(abs(row - y), abs(column - x)) <= reach
            high = max(min(2 * half, half + reach - abs(row - y)), 0)
            overlap += high * max(min(2 * half, half + reach - abs(column - x)), 0)
        if counts[owner] < limits[owner] and not covered and overlap <= _MAX_OVERLAP * 4 * half * half:
            centres[owner, counts[owner], 0], centres[owner, counts[owner], 1] = row, column
            counts[owner] += 1
    return centres, counts
