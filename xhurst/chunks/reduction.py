"""Gather the sums of each series from all its chunks, and reduce them to a few numbers."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from xhurst.chunks.chains import fold
from xhurst.chunks.plan import Array, along, is_lazy, shrink_other_axes

_BATCH_SIZE = 1 << 15  # values per field in a batch, so that temporaries stay in cache
_MIN_SEGMENTS = 32  # segments needed to estimate a variance from their spread


class Sums(NamedTuple):
    """Sums with fields on axis 0. Along `axis` are either segments or one total per chunk."""

    array: Array
    axis: int
    merge: Callable[[Any, Any], Any] | None  # joins two totals; None for segments

    def pooled(self, axes: Sequence[int]) -> "Sums":
        """Add up the series along some axes.

        If there are too few segments, the series are added in several groups, and the groups'
        segments are concatenated.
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

    The function returns arrays with the series along their last axis, and `rows` rows in total.
    """
    first, axis, _ = sums[0]
    apply = partial(_finish, function, rows, axis, [s.merge is not None for s in sums])
    if not is_lazy(first):
        return apply(*([s.array] for s in sums))
    chunks = shrink_other_axes(first, {0: len(first), axis: first.shape[axis]}) | {0: -1}
    index, inputs = list(range(first.ndim)), []
    for i, (array, _, merge) in enumerate(sums):
        array = (
            fold("total", merge, array.rechunk(chunks), axis) if merge else array.rechunk(chunks)
        )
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
    """Join each input's blocks one batch of series at a time, to avoid a full copy in memory."""
    out = np.empty((rows, *np.moveaxis(inputs[0][0], axis, -1).shape[1:-1]))
    flat = out.reshape(rows, -1)

    def by_series(block: NDArray[Any]) -> NDArray[Any]:
        return np.moveaxis(block, axis, -1).reshape(len(block), flat.shape[1], block.shape[axis])

    def joined(blocks: list[NDArray[Any]], is_total: bool, batch: slice) -> NDArray[Any]:
        parts = [block[:, batch] for block in blocks]
        joined_parts = np.empty((*parts[0].shape[:2], sum(part.shape[-1] for part in parts)))
        np.concatenate(parts, axis=-1, out=joined_parts)
        return joined_parts[..., 0] if is_total else joined_parts

    blocks_by_input = [list(map(by_series, blocks)) for blocks in inputs]
    lengths = [sum(block.shape[-1] for block in blocks) for blocks in blocks_by_input]
    size = max(1, _BATCH_SIZE // max(8, *lengths))
    with np.errstate(all="ignore"):
        for batch in (slice(i, i + size) for i in range(0, flat.shape[1], size)):
            results = function(
                *(joined(*pair, batch) for pair in zip(blocks_by_input, are_totals, strict=True))
            )
            flat[:, batch] = np.concatenate([y.reshape(-1, y.shape[-1]) for y in results])
    return out


def sum_of_terms(
    terms: Callable[..., Sequence[NDArray[Any]]],
    arrays: Sequence[Array],
    axes: Sequence[int],
    count: int,
) -> Array:
    """Add up so many terms along some axes, and stack the sums on a new first axis.

    A function finds the terms from blocks of the arrays, which broadcast against the last. Each
    block is reduced as soon as it is there, so memory does not grow with those axes.
    """
    sum_block, like = partial(_sum_block, terms, tuple(axes)), arrays[-1]
    if not is_lazy(like):
        sums = sum_block(*arrays)
    else:
        chunks = [(1,) * len(own) if i in axes else own for i, own in enumerate(like.chunks)]
        sums = _map_stacked(sum_block, arrays, count, chunks)
    return sums.sum(tuple(axis + 1 for axis in axes))


def elementwise(
    function: Callable[..., Sequence[NDArray[Any]]], arrays: Sequence[Array], count: int
) -> Array:
    """Stack so many results of a function, of arrays that broadcast against the last."""
    if not is_lazy(arrays[-1]):
        return _sum_block(function, (), *arrays)
    return _map_stacked(partial(_sum_block, function, ()), arrays, count, arrays[-1].chunks)


def _map_stacked(
    function: Callable[..., NDArray[Any]], arrays: Sequence[Array], count: int, chunks: Any
) -> Array:
    like = arrays[-1]
    aligned = [
        da.asarray(x).rechunk(
            [own if n == sum(own) else -1 for own, n in zip(like.chunks, x.shape, strict=True)]
        )
        for x in arrays
    ]
    meta = np.empty((0,) * (like.ndim + 1))
    return da.map_blocks(function, *aligned, new_axis=0, chunks=((count,), *chunks), meta=meta)


def _sum_block(
    terms: Callable[..., Sequence[NDArray[Any]]], axes: tuple[int, ...], *blocks: NDArray[Any]
) -> NDArray[Any]:
    shape = blocks[-1].shape
    with np.errstate(all="ignore"):
        each = (np.broadcast_to(term, shape) for term in terms(*blocks))
        return np.stack([term.sum(axes, np.float64, keepdims=True) for term in each])
