"""Gather the segment sums of each series, and reduce them to a few numbers."""

from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from xhurst.chunks.halo import ends
from xhurst.chunks.plan import Array, along, is_lazy, room_for

Finish = Callable[[NDArray[Any]], Sequence[NDArray[Any]]]
_BATCH = 1 << 15  # segments at a time, so that temporaries stay in cache


def reduce(sums: Array, axis: int, finish: Finish, fields: int) -> Array:
    """Apply `finish`, from (field, series, segment) to fields by series, along an axis of sums."""
    if not is_lazy(sums):
        return _finish(sums, axis=axis, finish=finish, fields=fields)
    merged = {0: len(sums), axis: sums.shape[axis]}
    sums = sums.rechunk(room_for(sums, merged) | {0: -1})
    chain = []
    if sums.numblocks[axis] > 2:
        # Unused, but Dask follows it: for a gather alone it would read the data in any order.
        chain = [ends(sums, axis, 1, last=True).cumsum(axis)[along(axis, slice(-1, None))]]
    return da.map_blocks(
        _finish,
        sums.rechunk(merged),
        *chain,
        axis=axis,
        finish=finish,
        fields=fields,
        drop_axis=axis,
        chunks=((fields,), *sums.chunks[1:axis], *sums.chunks[axis + 1 :]),
        meta=np.empty((0,) * (sums.ndim - 1)),
    )


def _finish(
    sums: NDArray[Any], *chain: object, axis: int, finish: Finish, fields: int
) -> NDArray[Any]:
    sums = np.moveaxis(sums, axis, -1)
    out = np.empty((fields, *sums.shape[1:-1]))
    series, flat = sums.reshape(len(sums), -1, sums.shape[-1]), out.reshape(fields, -1)
    batch = max(1, _BATCH // sums.shape[-1])
    with np.errstate(all="ignore"):
        for start in range(0, flat.shape[1], batch):
            part = np.s_[:, start : start + batch]
            flat[part] = finish(np.array(series[part], order="C"))
    return out
