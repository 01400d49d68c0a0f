"""Change values by a running sum that goes on from block to block."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from xhurst.chunks.halo import beside, ends
from xhurst.chunks.plan import Array, is_lazy

Change = Callable[[NDArray[Any], NDArray[Any]], NDArray[Any]]


def carry(both: Array, axis: int, change: Change, dtype: type) -> Array:
    """Apply `change(values, sums)` to two fields: values, and sums that start anew in each block.

    The fields lie on a first axis, which `axis` counts and the result lacks.
    """
    if not is_lazy(both):
        return change(*both).astype(dtype, copy=False)
    before = []
    if both.numblocks[axis] > 1:
        # A chain frees each block as it goes.
        totals = da.cumsum(ends(both, axis, 1, last=True)[1:], axis, method="sequential")
        before = [beside(totals, axis, -1)]
    return da.map_blocks(
        _join,
        both,
        *before,
        axis=axis - 1,
        change=change,
        to=dtype,
        drop_axis=0,
        chunks=both.chunks[1:],
        meta=np.empty((0,) * (both.ndim - 1), dtype),
    )


def _join(
    both: NDArray[Any],
    *before: NDArray[Any],
    axis: int,
    change: Change,
    to: type,
    block_id: tuple[int, ...],
) -> NDArray[Any]:
    values, sums = both
    return change(values, sums + before[0][0] if block_id[axis] else sums).astype(to, copy=False)
