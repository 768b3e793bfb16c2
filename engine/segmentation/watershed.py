"""An edge-constrained watershed: the many small basins that region merging starts from."""

import cv2
import numpy as np

from ..core.arrays import Array, Mask, Pixels, SegmentImage, kernel

_CANNY_THRESHOLDS = (100, 250)


def gradient_and_edges(pixels: Pixels) -> tuple[Array, Mask]:
    """The squared Sobel magnitude over all bands, and Canny edges from the steepest band at each pixel."""
    gradient, steepest = np.zeros((2, *pixels.shape[:2]), np.int32)
    across, down = np.zeros((2, *pixels.shape[:2]), np.int16)
    for plane in cv2.split(pixels):
        dx, dy = cv2.spatialGradient(plane, borderType=cv2.BORDER_REPLICATE)
        _add_band(*(image.ravel() for image in (dx, dy, gradient, steepest, across, down)))
    return gradient, cv2.Canny(across, down, *_CANNY_THRESHOLDS, L2gradient=True) > 0


@kernel
def _add_band(dx: Array, dy: Array, gradient: Array, steepest: Array, across: Array, down: Array) -> None:
    for pixel in range(len(dx)):
        x, y, old_x, old_y = dx[pixel], dy[pixel], across[pixel], down[pixel]
        squared = np.int32(x * x + y * y)
        steeper = squared > steepest[pixel]
        gradient[pixel] += squared
        steepest[pixel] = max(squared, steepest[pixel])
        across[pixel], down[pixel] = x if steeper else old_x, y if steeper else old_y


@kernel
def basins(gradient: Array, edges: Mask, pixels: Pixels, valid: Mask) -> SegmentImage:
    """Label the four-connected basins of steepest descent.

    No water flows across an edge, and each edge pixel is allocated to the lower neighbour nearest to it in colour.
    """
    rows, columns = gradient.shape
    wall = np.int64(1) << 58
    height = np.full((rows + 2, columns + 2), wall, np.int64)
    for row in range(rows):
        for column in range(columns):
            # A ripple below one gradient step breaks plateaus up; it repeats every 32 pixels, as tiles are aligned.
            ripple = (((row & 31) * 32 + (column & 31)) ** 2 * 40503 >> 5) & 255
            level = (np.int64(edges[row, column]) << 50) + (np.int64(gradient[row, column]) << 8) + ripple
            height[row + 1, column + 1] = level if valid[row, column] else wall
    offsets = np.array([0, -columns, -1, 1, columns])
    outflow = np.empty(rows * columns, np.int32)
    number = np.zeros(rows * columns, np.int32)
    colours = pixels.reshape(rows * columns, -1)
    count = 0
    for row in range(rows):
        for column in range(columns):
            here, centre = row * columns + column, height[row + 1, column + 1]
            above, below = height[row, column + 1], height[row + 2, column + 1]
            around = (above, height[row + 1, column], height[row + 1, column + 2], below)
            if centre == wall:
                way = 0
            elif edges[row, column]:
                way, nearest = 0, wall
                for side in range(4):
                    if around[side] < centre:
                        distance = np.int64(0)
                        for band in range(colours.shape[1]):
                            distance += (np.int64(colours[here, band]) - colours[here + offsets[side + 1], band]) ** 2
                        if distance < nearest:
                            way, nearest = side + 1, distance
            else:
                # The direction is stored in the low bits, so the lowest neighbour is found without a branch.
                way = min(centre * 8, around[0] * 8 + 1, around[1] * 8 + 2, around[2] * 8 + 3, around[3] * 8 + 4) & 7
            outflow[here] = here + offsets[way]
            sink = (way == 0) & (centre != wall)
            count += sink
            number[here] = count * sink
    for start in range(rows * columns):
        end = start
        while outflow[end] != end:
            end = outflow[end]
        number[start], outflow[start] = number[end], end
    return number.reshape(rows, columns)
