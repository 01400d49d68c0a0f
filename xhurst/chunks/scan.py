"""Join running sums that start anew in each block."""

from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from xhurst.chunks.halo import beside, ends
from xhurst.chunks.plan import Array, is_lazy

Finish = Callable[[NDArray[Any]], Sequence[NDArray[Any]]]


def scan(sums: Array, axis: int, finish: Finish, fields: int) -> Sequence[Array]:
    """Add to each block the total of those before it, and apply `finish` sample by sample.

    NaN in a running sum means that it has had no term yet. The first axis holds the fields.
    """
    if not is_lazy(sums):
        return finish(sums)
    carries = []
    if sums.numblocks[axis] > 1:
        totals = ends(sums, axis, 1, last=True)
        totals = da.map_blocks(
            _totals, totals, chunks=((2 * len(sums),), *totals.chunks[1:]), meta=sums._meta
        )
        # A chain frees each block as it goes; a tree, or a gather of the totals, holds most.
        carries = [beside(da.cumsum(totals, axis, method="sequential"), axis, -1)]
    chunks = ((fields,), *sums.chunks[1:])
    out = da.map_blocks(
        _join, sums, *carries, axis=axis, finish=finish, chunks=chunks, meta=sums._meta
    )
    return [out[i] for i in range(fields)]


def _totals(last: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([np.nan_to_num(last), ~np.isnan(last)])


def _join(
    sums: NDArray[Any], *carry: NDArray[Any], axis: int, finish: Finish, block_id: tuple[int, ...]
) -> NDArray[Any]:
    if block_id[axis]:
        total, terms = np.split(carry[0], 2)
        sums = sums + total
        np.copyto(sums, np.where(terms > 0, total, np.nan), where=np.isnan(sums))
    fields = finish(sums)
    return fields[0][None] if len(fields) == 1 else np.stack(fields)
