"""Gather the segment sums of each series, and reduce them to a few numbers."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from xhurst.chunks.halo import ends
from xhurst.chunks.plan import Array, along, is_lazy, room_for

_BATCH = 1 << 15  # numbers of one field at a time, so that temporaries stay in cache
_ENOUGH = 32  # segments, for a variance from their spread


class Gathered(NamedTuple):
    """Fields along the first axis, and segments or blocks in the place of time."""

    segments: Array
    totals: Array | None  # of each block
    axis: int

    def pooled(self, axes: Sequence[int]) -> "Gathered":
        """Add up the series along some axes, segment by segment.

        Where segments are few, the series are added in groups, whose segments follow each other.
        """
        axes = tuple(axes)
        widest = max(axes, key=self.segments.shape.__getitem__)
        groups = max(1, min(self.segments.shape[widest], _ENOUGH // self.segments.shape[self.axis]))
        axis = self.axis - sum(i < self.axis for i in axes)
        parts = [self.segments[along(widest, np.s_[i::groups])].sum(axes) for i in range(groups)]
        totals = None if self.totals is None else self.totals.sum(axes)
        return Gathered(np.concatenate(parts, axis), totals, axis)

    def reduce(self, finish: Callable[..., Sequence[NDArray[Any]]], fields: int) -> Array:
        """Apply `finish` to segments (field, series, segment) and totals (field, series)."""
        sums, totals, axis = self
        apply = partial(_finish, axis=axis, finish=finish, fields=fields, used=totals is not None)
        if not is_lazy(sums):
            return apply(sums, totals)
        merged = {0: len(sums), axis: sums.shape[axis]}
        room = room_for(sums, merged) | {0: -1}
        sums, chain = sums.rechunk(room), []
        if totals is None and sums.numblocks[axis] > 2:
            # Unused, but Dask follows their chain: for a gather alone it would read in any order.
            totals = ends(sums, axis, 1, last=True)
        if totals is not None:
            chain = [totals.rechunk(room).cumsum(axis)[along(axis, slice(-1, None))]]
        return da.map_blocks(
            apply,
            sums.rechunk(merged),
            *chain,
            drop_axis=axis,
            chunks=((fields,), *sums.chunks[1:axis], *sums.chunks[axis + 1 :]),
            meta=np.empty((0,) * (sums.ndim - 1)),
        )


def _finish(
    sums: NDArray[Any],
    totals: Any = None,
    *,
    axis: int,
    finish: Callable[..., Sequence[NDArray[Any]]],
    fields: int,
    used: bool,
) -> NDArray[Any]:
    sums = np.moveaxis(sums, axis, -1)
    out = np.empty((fields, *sums.shape[1:-1]))
    series, flat = sums.reshape(len(sums), -1, sums.shape[-1]), out.reshape(fields, -1)
    totals = totals.reshape(len(totals), flat.shape[1]) if used else flat[:0]
    batch = max(1, _BATCH // sums.shape[-1])
    with np.errstate(all="ignore"):
        for start in range(0, flat.shape[1], batch):
            part = np.s_[:, start : start + batch]
            flat[part] = finish(*(np.array(y[part], order="C") for y in (series, totals)))
    return out
