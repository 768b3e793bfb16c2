"""An edge-constrained watershed: the many small basins that region merging starts from."""

import cv2
import numpy as np

from ..core.arrays import Array, Mask, Pixels, SegmentImage, kernel

_CANNY_THRESHOLDS = (100, 250)


def gradient_and_edges(pixels: Pixels) -> tuple[Array, Mask]:
    """The squared Sobel magnitude over all bands, and Canny edges from the steepest band at each pixel."""
    gradient, across, down = _sobel(np.pad(pixels, ((1, 1), (1, 1), (0, 0)), mode="edge"))
    return gradient, cv2.Canny(across, down, *_CANNY_THRESHOLDS, L2gradient=True) > 0


@kernel
def _sobel(padded: Pixels) -> tuple[Array, Array, Array]:
    rows, columns, bands = padded.shape[0] - 2, padded.shape[1] - 2, padded.shape[2]
    gradient = np.zeros((rows, columns), np.int32)
    across, down = np.zeros((rows, columns), np.int16), np.zeros((rows, columns), np.int16)
    smooth, step = np.empty(columns + 2, np.int32), np.empty(columns + 2, np.int32)
    steepest = np.empty(columns, np.int32)
    for row in range(rows):
        steepest[:] = 0
        for band in range(bands):
            for column in range(columns + 2):
                above, below = np.int32(padded[row, column, band]), np.int32(padded[row + 2, column, band])
                smooth[column] = above + 2 * np.int32(padded[row + 1, column, band]) + below
                step[column] = below - above
            for column in range(columns):
                dx = smooth[column + 2] - smooth[column]
                dy = step[column] + 2 * step[column + 1] + step[column + 2]
                squared = dx * dx + dy * dy
                gradient[row, column] += squared
                steeper = squared > steepest[column]
                steepest[column] = max(squared, steepest[column])
                across[row, column] = dx if steeper else across[row, column]
                down[row, column] = dy if steeper else down[row, column]
    return gradient, across, down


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
            here, own = row * columns + column, height[row + 1, column + 1]
            above, below = height[row, column + 1], height[row + 2, column + 1]
            around = (above, height[row + 1, column], height[row + 1, column + 2], below)
            if own == wall:
                way = 0
            elif edges[row, column]:
                way, nearest = 0, wall
                for side in range(4):
                    if around[side] < own:
                        distance = np.int64(0)
                        for band in range(colours.shape[1]):
                            distance += (np.int64(colours[here, band]) - colours[here + offsets[side + 1], band]) ** 2
                        if distance < nearest:
                            way, nearest = side + 1, distance
            else:
                # The direction rides in the low bits, so the lowest neighbour is found without a branch.
                way = min(own * 8, around[0] * 8 + 1, around[1] * 8 + 2, around[2] * 8 + 3, around[3] * 8 + 4) & 7
            outflow[here] = here + offsets[way]
            sink = (way == 0) & (own != wall)
            count += sink
            number[here] = count * sink
    for start in range(rows * columns):
        end = start
        while outflow[end] != end:
            end = outflow[end]
        number[start], outflow[start] = number[end], end
    return number.reshape(rows, columns)
