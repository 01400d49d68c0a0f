"""Map a function along an axis, where a block alone is not enough for its result.

`map_with_halo` shows each block the edges of its neighbours, `scan` the totals of all blocks before
it, and `over_whole_series` everything. An array in memory is a single block.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeAlias

import dask.array as da
import numpy as np
from dask.utils import format_bytes
from numpy.typing import DTypeLike, NDArray

from xhurst.chunks.chains import Bundle, Neighbour, each_block, pick
from xhurst.chunks.plan import (
    Array,
    along,
    chunk_size,
    is_lazy,
    merge_chunks,
    rechunk_for_halo,
    workers,
)

Piece: TypeAlias = tuple[int, Any]  # the position of its first sample, and an array
# Arrays in a sequence, or stacked on a first axis.
FieldArrays: TypeAlias = Sequence[Array] | Array
Totals: TypeAlias = list[NDArray[Any]] | None  # of each sum, up to the end of a block

_MAX_SERIES_CHUNKS = 8  # limit on the size of one series, in multiples of Dask's chunk size


class BlockWithHalo(NamedTuple):
    """What a mapped function sees of the samples from `start` to `stop`."""

    pieces: Sequence[Piece]  # first the block itself, and then its halo on either side
    axis: int
    start: int
    stop: int
    threads: int  # that the function may use
    parameters: NDArray[Any] | None  # of the block's series, along the axis
    times: Piece | None  # of the block and its halo


class ChunkOutput(NamedTuple):
    """Describes an output array, which is shaped like its block except along the axis."""

    length: Callable[[int, int], int] | None = None  # for the block from start to stop, if not all
    dtype: DTypeLike = np.float64
    width: int | None = None  # of a new first axis


def map_with_halo(
    function: Callable[[BlockWithHalo], FieldArrays],
    x: Array,
    axis: int,
    *,
    halo: tuple[int, int],
    outputs: Sequence[ChunkOutput],
    span: int = 1,
    parameters: Array | None = None,
    times: NDArray[Any] | range | None = None,
) -> FieldArrays:
    """Map a function that returns the outputs, and needs `halo` samples before and after a block.

    The halo comes from at most `span` chunks on each side. Dask's `map_overlap` would copy every
    block to join it with its halo, and rechunk unasked.
    """
    if not is_lazy(x):
        all_times = None if times is None else (0, times)
        return function(
            BlockWithHalo([(0, x)], axis, 0, x.shape[axis], workers(), parameters, all_times)
        )
    x = rechunk_for_halo(x, axis, max(halo), span)
    *starts, _ = edges = list(accumulate(x.chunks[axis], initial=0))
    by_column = (*x.chunks[:axis], -1, *x.chunks[axis + 1 :])
    extra = [] if parameters is None else [parameters.rechunk(by_column)]
    sides = _edges(x, axis, halo) if len(starts) > 1 and any(halo) else []
    apply = partial(_with_halo, function, axis, halo, [side.offset for side in sides])
    places = [(a, _piece(times, a - halo[0], b + halo[1])) for a, b in pairwise(edges)]
    blocks = each_block("hurst", apply, [x, *sides, *extra], axis, arguments=places)
    results = []
    for i, (length, dtype, width) in enumerate(outputs):
        lengths = tuple(map(length, starts, edges[1:])) if length else x.chunks[axis]
        new_axis = [] if width is None else [(width,)]
        result = pick(
            blocks, i, [*new_axis, *x.chunks[:axis], lengths, *x.chunks[axis + 1 :]], dtype
        )
        non_empty = along(axis + len(new_axis), np.flatnonzero(lengths))
        results.append(result if all(lengths) else result.blocks[non_empty])
    return results


def _piece(times: NDArray[Any] | range | None, start: int, stop: int) -> Piece | None:
    return None if times is None else (max(start, 0), times[max(start, 0) : stop])


def _edges(x: Array, axis: int, halo: tuple[int, int]) -> list[Neighbour]:
    """Return the halo inputs: the end of the previous block, and the start of the next.

    The tasks that take the ends also form the chain that fixes the order of work (see `chains`).
    Among a task's inputs, Dask schedules first the one with the most paths to a root. With two
    links per task, the number of paths grows like the Fibonacci numbers, so the last two blocks
    outweigh all the others. A mean over a cube then leaves far fewer columns of blocks half done,
    each with a block waiting in memory.
    """
    shortest = min(x.chunks[axis][1:-1], default=max(*halo, 1))
    before, after = halo
    # A halo that spans several chunks uses them whole, since copies would double the memory.
    back, ahead = (-(-depth // shortest) for depth in halo)
    tail = partial(_tail, axis, before if back <= 1 else 0)
    edges = [Neighbour(each_block("tail", tail, [x], axis, links=2), -1)]
    if back > 1:
        edges += [Neighbour(x, -1 - i) for i in range(back)]
    if ahead > 1:
        edges += [Neighbour(x, 1 + i) for i in range(ahead)]
    elif after:
        edges.append(Neighbour(each_block("head", partial(_head, axis, after), [x], axis), 1))
    return edges


def _head(axis: int, depth: int, block: NDArray[Any]) -> NDArray[Any]:
    # A view would keep the whole block in memory.
    return np.array(block[along(axis, slice(depth))])


def _tail(axis: int, depth: int, *inputs: Any) -> NDArray[Any]:
    *_links, block = inputs
    return np.array(block[along(axis, slice(max(block.shape[axis] - depth, 0), None))])


def _with_halo(
    function: Callable[[BlockWithHalo], FieldArrays],
    axis: int,
    halo: tuple[int, int],
    offsets: Sequence[int],
    place: tuple[int, Piece | None],
    block: NDArray[Any],
    *inputs: NDArray[Any] | None,
) -> Bundle:
    edges, (parameters,) = inputs[: len(offsets)], inputs[len(offsets) :] or [None]
    start, times = place
    stop = start + block.shape[axis]
    pieces, low, high = [(start, block)], start, stop
    for offset, edge in zip(offsets, edges, strict=True):
        wanted = halo[0] - (start - low) if offset < 0 else halo[1] - (high - stop)
        if edge is None or not (length := min(wanted, edge.shape[axis])):
            continue
        if offset < 0:
            low -= length
            pieces.append((low, edge[along(axis, slice(-length, None))]))
        else:
            pieces.append((high, edge[along(axis, slice(length))]))
            high += length
    return Bundle(function(BlockWithHalo(pieces, axis, start, stop, 1, parameters, times)))


def scan(
    sums: FieldArrays,
    axis: int,
    finish: Callable[..., FieldArrays],
    dtypes: Sequence[DTypeLike],
    *values: Array,
) -> FieldArrays:
    """Join cumulative sums that restart in each block, and apply `finish(sums, *values)` to them.

    `finish` returns a field for each of the `dtypes`. NaN in a sum means that it has no term yet.
    """
    if not is_lazy(sums[0]):
        return finish(sums, *values)
    totals = each_block("carry", partial(_carry, axis), sums, axis, links=1)
    join = partial(_join, finish, len(sums))
    blocks = each_block("scan", join, [Neighbour(totals, -1), *sums, *values], axis)
    return [pick(blocks, i, blocks.chunks, dtype) for i, dtype in enumerate(dtypes)]


def _carry(axis: int, totals: Totals, *sums: NDArray[Any]) -> Totals:
    return _add_totals(
        totals, [np.array(running[along(axis, slice(-1, None))]) for running in sums]
    )


def _join(
    finish: Callable[..., FieldArrays], count: int, totals: Totals, *blocks: Array
) -> FieldArrays:
    return finish(_add_totals(totals, list(blocks[:count])), *blocks[count:])


def _add_totals(totals: Totals, sums: list[NDArray[Any]]) -> list[NDArray[Any]]:
    if totals is None:
        return sums
    joined = []
    for total, running in zip(totals, sums, strict=True):
        joined.append(running + np.where(np.isnan(total), 0, total))
        np.copyto(joined[-1], total, where=np.isnan(running))
    return joined


def over_whole_series(
    function: Callable[..., Sequence[NDArray[Any]]],
    arrays: Sequence[Array],
    axis: int,
    like: Sequence[NDArray[Any]],
) -> list[Array]:
    """Map a function over arrays of shape (series, time), and return each of its results.

    `like` holds its results for zero series, which give the shapes and types. The arrays broadcast
    against the first. In each result, the axes after the series take the place of time.
    """
    x, *others = arrays
    if not any(map(is_lazy, arrays)):
        return list(_on_series(*arrays, function=function, axis=axis))
    x = da.asarray(x)
    size = x.shape[axis] * x.itemsize
    if x.numblocks[axis] > 1 and size > _MAX_SERIES_CHUNKS * chunk_size():
        raise ValueError(
            'gaps="close" needs each whole series in one block, and one takes '
            f'{format_bytes(size)}: drop its NaN rows beforehand and pass gaps="ignore", or raise '
            "Dask's array.chunk-size."
        )
    x = merge_chunks(x, axis, x.shape[axis])
    others = [da.broadcast_to(other, x.shape).rechunk(x.chunks) for other in others]
    blocks = da.map_blocks(_on_series, x, *others, function=function, axis=axis, meta=x._meta)
    results = []
    for i, template in enumerate(like):
        _, *result_shape = template.shape
        inner = list(range(x.ndim, x.ndim + len(result_shape)))
        index = list(range(x.ndim))
        result = da.blockwise(
            _one_result,
            [*index[:axis], *inner, *index[axis + 1 :]],
            blocks,
            index,
            new_axes=dict(zip(inner, result_shape, strict=True)),
            meta=np.empty((0,) * (x.ndim - 1 + len(result_shape)), template.dtype),
            field=i,
        )
        results.append(result)
    return results


def _on_series(
    x: NDArray[Any], *others: NDArray[Any], function: Callable[..., Any], axis: int
) -> tuple[NDArray[Any], ...]:
    moved = [np.moveaxis(np.broadcast_to(y, x.shape), axis, -1) for y in (x, *others)]
    *shape, n = moved[0].shape
    results = []
    for result in function(*(y.reshape(-1, n) for y in moved)):
        result_axes = range(result.ndim - 1)
        shaped = result.reshape((*shape, *result.shape[1:]))
        results.append(
            np.moveaxis(
                shaped, [len(shape) + i for i in result_axes], [axis + i for i in result_axes]
            )
        )
    return tuple(results)


def _one_result(along_time: list[tuple[NDArray[Any], ...]], field: int) -> NDArray[Any]:
    (results,) = along_time
    return results[field]
