"""Gather the segment sums of each series, and reduce them to a few numbers."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from xhurst.chunks.chains import fold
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
        apply = partial(_finish, finish, fields, axis)
        if not is_lazy(sums):
            return apply([sums], None if totals is None else [totals])
        room = room_for(sums, {0: len(sums), axis: sums.shape[axis]}) | {0: -1}
        index = list(range(sums.ndim))
        inputs = [sums.rechunk(room), index]
        if totals is not None:
            total = fold("total", np.add, totals.rechunk(room), axis)
            inputs += [total, [*index[:axis], sums.ndim, *index[axis + 1 :]]]
        return da.blockwise(
            *(apply, [*index[:axis], *index[axis + 1 :]], *inputs),
            adjust_chunks={0: fields},
            align_arrays=False,
            meta=np.empty((0,) * (sums.ndim - 1)),
            token="finish",
        )


def _finish(
    finish: Callable[..., Sequence[NDArray[Any]]],
    fields: int,
    axis: int,
    blocks: list[NDArray[Any]],
    total: list[NDArray[Any]] | None = None,
) -> NDArray[Any]:
    """Join the blocks along time for a batch of series at a time, so that none is held twice."""
    blocks = [np.moveaxis(block, axis, -1) for block in blocks]
    out = np.empty((fields, *blocks[0].shape[1:-1]))
    flat = out.reshape(fields, -1)
    parts = [block.reshape(len(block), flat.shape[1], block.shape[-1]) for block in blocks]
    totals = total[0].reshape(len(total[0]), flat.shape[1]) if total else flat[:0]
    count = sum(part.shape[-1] for part in parts)
    size = max(1, _BATCH // count)
    with np.errstate(all="ignore"):
        for batch in (np.s_[:, i : i + size] for i in range(0, flat.shape[1], size)):
            segments = np.empty((*parts[0][batch].shape[:2], count))
            np.concatenate([part[batch] for part in parts], axis=-1, out=segments)
            flat[batch] = finish(segments, np.array(totals[batch], order="C"))
    return out
