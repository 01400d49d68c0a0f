"""The arrays that kernels work on. This module does not need numba.

A kernel advances eight series at once, one in each lane of a vector. It sees an array of shape
(time, series) as (time, group, lane), and `load(x, (t, g))` reads the eight lanes of group g.
"""

import ctypes
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xhurst._types import Floats

LANES = 8
CACHE_LINE = 64  # bytes
_HUGE_PAGE = 1 << 21


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Return an empty array in which no vector straddles two cache lines.

    A large one also lies wholly on huge pages, which are quicker to map.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    unit = _HUGE_PAGE if size >= 8 * _HUGE_PAGE else CACHE_LINE
    buffer = np.empty(size + -size % unit + unit, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(buffer.data))  # `.ctypes` is far slower
    return np.ndarray(shape, dtype, buffer, -address % unit)


def contiguous(y: NDArray[Any]) -> Floats:
    """Return the one type of array that kernels are compiled for: writable float64, in C order."""
    return y if y.flags.carray and y.dtype == np.float64 else np.array(y, np.float64, order="C")


def in_lanes(y: NDArray[Any]) -> Floats:
    """Split the last axis into groups of eight lanes, if it divides.

    Otherwise the axis stays as it is, and the same kernel is compiled for vectors of one lane.
    """
    y = contiguous(y)
    return y if y.shape[-1] % LANES else y.reshape(*y.shape[:-1], y.shape[-1] // LANES, LANES)


def fills_lanes(y: NDArray[Any]) -> bool:
    """Tell whether an array is a block's, with whole groups of lanes, and not some small result."""
    return y.ndim == 2 and y.size > 0 and y.shape[1] % LANES == 0


def in_a_row(y: NDArray[Any]) -> Floats:
    """Join all axes but the first, for kernels that treat every element alike."""
    return contiguous(y).reshape(len(y), -1)
