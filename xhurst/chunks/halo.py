"""Map a function over blocks that also see the edges of their neighbours.

Dask's `map_overlap` would copy every block to join it with its halo, and rechunk unasked.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xhurst.chunks.chains import Bundle, Neighbour, each_block, pick
from xhurst.chunks.plan import Array, along, is_lazy, rechunk_for_halo, workers
from xhurst.chunks.rereading import mark_shared

Piece: TypeAlias = tuple[int, NDArray[Any]]
Pieces: TypeAlias = Sequence[Piece]
# Arrays in a sequence, or stacked on a first axis.
FieldArrays: TypeAlias = Sequence[Array] | Array
OnBlock: TypeAlias = Callable[..., FieldArrays]


class ChunkOutput(NamedTuple):
    """Describes an output array, which is shaped like its block except along the axis."""

    length: Callable[[int, int], int]  # for the block from start to stop
    dtype: DTypeLike = np.float64
    width: int | None = None  # of a new first axis


def map_with_halo(
    function: OnBlock,
    x: Array,
    axis: int,
    *,
    halo: tuple[int, int],
    outputs: Sequence[ChunkOutput],
    span: int = 1,
    parameters: Array | None = None,
    times: NDArray[Any] | None = None,
) -> FieldArrays:
    """Map a function of (pieces, times, axis, start, stop, threads), which returns the outputs.

    A piece is (position, array): first the block from start to stop, then up to `halo` samples
    before and after it, from at most `span` chunks on each side. Any `times` come as one piece,
    with the halo. If the series have `parameters`, along the axis, those of the block come last.
    """
    extra = [] if parameters is None else [parameters]
    if not is_lazy(x):
        return function(
            [(0, x)], _piece(times, 0, x.shape[axis]), axis, 0, x.shape[axis], workers(), *extra
        )
    x = rechunk_for_halo(x, axis, max(halo), span)
    *starts, _ = edges = list(accumulate(x.chunks[axis], initial=0))
    extra = [mark_shared(y.rechunk((*x.chunks[:axis], -1, *x.chunks[axis + 1 :]))) for y in extra]
    sides = _edges(x, axis, halo, extra) if len(starts) > 1 else []
    apply = partial(_apply, function, axis, halo, [side.offset for side in sides])
    places = [(a, _piece(times, a - halo[0], b + halo[1])) for a, b in pairwise(edges)]
    blocks = each_block("hurst", apply, [x, *sides, *extra], axis, arguments=places)
    results = []
    for i, (length, dtype, width) in enumerate(outputs):
        lengths = tuple(map(length, starts, edges[1:]))
        new_axis = [] if width is None else [(width,)]
        result = pick(
            blocks, i, [*new_axis, *x.chunks[:axis], lengths, *x.chunks[axis + 1 :]], dtype
        )
        non_empty = along(axis + len(new_axis), np.flatnonzero(lengths))
        results.append(result if all(lengths) else result.blocks[non_empty])
    return results


def _piece(times: NDArray[Any] | None, start: int, stop: int) -> Piece | None:
    return None if times is None else (max(start, 0), times[max(start, 0) : stop])


def _edges(x: Array, axis: int, halo: tuple[int, int], first: list[Array]) -> list[Neighbour]:
    """Return the halo inputs: the end of the previous block, and the start of the next.

    The tasks that take the ends also form the chain that fixes the order of work (see `chains`).
    Among a task's inputs, Dask schedules first the one with the most paths to a root. With two
    links per task, the number of paths grows like the Fibonacci numbers, so the last two blocks
    outweigh all the others. A mean over a cube then leaves far fewer columns of blocks half done,
    each with a block waiting in memory. The chain starts only once the arrays in `first` are known.
    """
    shortest = min(x.chunks[axis][1:-1], default=max(*halo, 1))
    before, after = halo
    # A halo that spans several chunks uses them whole, since copies would double the memory.
    back, ahead = (-(-depth // shortest) for depth in halo)
    tail = partial(_tail, axis, before if back <= 1 else 0)
    edges = [Neighbour(each_block("tail", tail, [x, *first], axis, links=2), -1)]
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
    _, _, block, *_ = inputs
    return np.array(block[along(axis, slice(max(block.shape[axis] - depth, 0), None))])


def _apply(
    function: OnBlock,
    axis: int,
    halo: tuple[int, int],
    offsets: Sequence[int],
    place: tuple[int, Piece | None],
    block: NDArray[Any],
    *inputs: NDArray[Any] | None,
) -> Bundle:
    edges, parameters = inputs[: len(offsets)], inputs[len(offsets) :]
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
    return Bundle(function(pieces, times, axis, start, stop, 1, *parameters))
