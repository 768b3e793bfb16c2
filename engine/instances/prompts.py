"""Where SAM is prompted: on two lattices of cells that are fixed to the image.

The dense lattice has every second cell, and its crops are narrow. The sparse one has wide crops, for large things.
"""

import numpy as np

from ..core.arrays import PixelPlaces
from ..core.grid import Box

NARROW, WIDE = 12, 24  # the sides of the crops, in cells


def lattice(box: Box, side: int) -> PixelPlaces:
    """The (row, column) of the cells in `box` that are prompted with crops of this side."""
    rows, columns = np.mgrid[box.top : box.bottom, box.left : box.right].reshape(2, -1)
    chosen = (rows + columns) % 2 == 0 if side == NARROW else (rows % 4 == 1) & (columns % 4 == 1)
    return np.column_stack([rows[chosen], columns[chosen]])


def cells_per_prompt(side: int) -> int:
    return 2 if side == NARROW else 16
