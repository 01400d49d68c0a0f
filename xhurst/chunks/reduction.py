"""Gather the sums of each series from all its chunks, and reduce them to a few numbers."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from xhurst.chunks.chains import fold
from xhurst.chunks.plan import Array, along, is_lazy, room_for

_BATCH = 1 << 15  # numbers of one field at a time, so that temporaries stay in cache
_MIN_SEGMENTS = 32  # for a variance from their spread


class Sums(NamedTuple):
    """Fields along the first axis, and in the place of time either segments or each chunk's total."""

    array: Array
    axis: int
    merge: Callable[[Any, Any], Any] | None  # that joins two totals; None for segments

    def pooled(self, axes: Sequence[int]) -> "Sums":
        """Add up the series along some axes.

        Where segments are few, the series are added in groups, whose segments follow each other.
        """
        array, axes = self.array, tuple(axes)
        widest, axis = max(axes, key=array.shape.__getitem__), self.axis
        groups = 1 if self.merge else min(array.shape[widest], _MIN_SEGMENTS // array.shape[axis])
        groups, axis = max(groups, 1), axis - sum(i < axis for i in axes)
        parts = [array[along(widest, np.s_[i::groups])].sum(axes) for i in range(groups)]
        return Sums(np.concatenate(parts, axis), axis, self.merge)


def finish_series(
    function: Callable[..., Sequence[NDArray[Any]]], sums: Sequence[Sums], rows: int
) -> Array:
    """Apply a function to segments as (field, series, segment) and totals as (field, series).

    It returns arrays with the series along their last axis, and with so many `rows` in all.
    """
    first, axis, _ = sums[0]
    apply = partial(_finish, function, rows, axis, [own.merge is not None for own in sums])
    if not is_lazy(first):
        return apply(*([own.array] for own in sums))
    room = room_for(first, {0: len(first), axis: first.shape[axis]}) | {0: -1}
    index, inputs = list(range(first.ndim)), []
    for i, (array, _, merge) in enumerate(sums):
        array = fold("total", merge, array.rechunk(room), axis) if merge else array.rechunk(room)
        inputs += [array, [*index[:axis], first.ndim + i, *index[axis + 1 :]]]
    return da.blockwise(
        *(apply, [*index[:axis], *index[axis + 1 :]], *inputs),
        adjust_chunks={0: rows},
        align_arrays=False,
        meta=np.empty((0,) * (first.ndim - 1)),
        token="finish",
    )


def _finish(
    function: Callable[..., Sequence[NDArray[Any]]],
    rows: int,
    axis: int,
    are_totals: list[bool],
    *inputs: list[NDArray[Any]],
) -> NDArray[Any]:
    """Join each input's blocks for a batch of series at a time, so that none is held twice."""
    out = np.empty((rows, *np.moveaxis(inputs[0][0], axis, -1).shape[1:-1]))
    flat = out.reshape(rows, -1)

    def by_series(block: NDArray[Any]) -> NDArray[Any]:
        return np.moveaxis(block, axis, -1).reshape(len(block), flat.shape[1], block.shape[axis])

    def joined(blocks: list[NDArray[Any]], is_total: bool, batch: slice) -> NDArray[Any]:
        parts = [block[:, batch] for block in blocks]
        whole = np.empty((*parts[0].shape[:2], sum(part.shape[-1] for part in parts)))
        np.concatenate(parts, axis=-1, out=whole)
        return whole[..., 0] if is_total else whole

    each = [list(map(by_series, blocks)) for blocks in inputs]
    size = max(1, _BATCH // max(8, *(sum(part.shape[-1] for part in parts) for parts in each)))
    with np.errstate(all="ignore"):
        for batch in (slice(i, i + size) for i in range(0, flat.shape[1], size)):
            results = function(
                *(joined(*pair, batch) for pair in zip(each, are_totals, strict=True))
            )
            flat[:, batch] = np.concatenate([y.reshape(-1, y.shape[-1]) for y in results])
    return out
