"""Names for the arrays that the engine passes around, and the decorator for its pixel loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import cv2
import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Pixels = NDArray[np.uint8]  # (rows, columns, bands), stretched to 0..255
Labels = NDArray[np.int32]  # (rows, columns); objects count from 1, and 0 is void
Mask = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def converted(table: Array, dtype: type) -> Array:
    """A table in another precision. Between half and single, OpenCV is several times as fast as numpy."""
    depth = cv2.CV_16F if dtype is np.float16 else cv2.CV_32F
    return table.astype(dtype, copy=False) if table.dtype == dtype or not table.size else cv2.add(table, 0, dtype=depth)


def kernel(function: _Function) -> _Function:
    """Compile a loop, keep it on disk, and release the GIL so that tiles run on threads.

    A kernel calls only kernels of its own file, because numba's cache does not notice changes in others.
    """
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inline_kernel(function: _Function) -> _Function:
    """A helper that is compiled into the kernels that call it."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))
