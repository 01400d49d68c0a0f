"""Copy between data of the shape (outer, time, inner) and the columns of a block.

A series is known by its flat index over the outer and inner axes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst._types import Floats, Ints
from xhurst.kernels import has_kernel


@has_kernel("copying")
def gather(pieces: Sequence[tuple[int, Floats]], series: Ints, starts: Ints, count: int) -> Floats:
    """Return `count` samples of each series from its start on; NaN where no piece holds them."""
    x = np.full((count, len(series)), np.nan)
    for position, values in pieces:
        for columns, rows, times in _overlaps(starts - position, count, values.shape[1]):
            outer, inner = np.divmod(series[columns], values.shape[2])
            x[rows, columns] = values[outer, times, inner].T
    return x


@has_kernel("copying")
def scatter(fields: NDArray[Any], out: NDArray[Any], series: Ints, starts: Ints) -> None:
    """Write each column of some fields to its series, from its start on, as far as that goes."""
    for columns, rows, times in _overlaps(starts, fields.shape[1], out.shape[2]):
        outer, inner = np.divmod(series[columns], out.shape[3])
        out[:, outer, times, inner] = np.moveaxis(fields[:, rows, columns], -1, 0)


@has_kernel("copying")
def running_sum(fields: Floats) -> Floats:
    """Add up the finite values of each field over time. The sum is NaN until the first of them."""
    finite = np.isfinite(fields)
    sums = np.cumsum(np.where(finite, fields, 0), axis=1)
    return np.where(np.logical_or.accumulate(finite, axis=1), sums, np.nan)


def _overlaps(starts: Ints, count: int, length: int) -> list[tuple[Ints, slice, slice]]:
    """Return the columns with each start, their rows that lie within a length, and those times."""
    found: list[tuple[Ints, slice, slice]] = []
    for start in set(starts.tolist()):
        first, last = max(start, 0), min(start + count, length)
        if first < last:
            columns = np.flatnonzero(starts == start)
            found.append((columns, slice(first - start, last - start), slice(first, last)))
    return found
