"""Map a function over blocks that also see the edges of their neighbours.

Dask's `map_overlap` would copy every block to join it with its halo, and rechunk unasked.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from xhurst.chunks.plan import Array, along, fit, is_lazy, workers

Pieces: TypeAlias = Sequence[tuple[int, NDArray[Any]]]


class Output(NamedTuple):
    fields: int
    length: Callable[[int, int], int]  # of the result of the block from start to stop


@dataclass(frozen=True)
class HaloMap:
    """A function of (pieces, axis, start, stop, threads), which returns fields on a new first axis.

    A piece is (position, array): first the block from start to stop, then up to `halo` samples
    before and after it. `length(start, stop)` is the length of the block's result. `final`
    says that no scan or reduction follows, whose chain would give Dask an order to work in.
    """

    function: Callable[[Pieces, int, int, int, int], Any]
    halo: tuple[int, int]
    fields: int
    length: Callable[[int, int], int]
    dtype: type = np.float64
    final: bool = False

    def __call__(self, x: Array, axis: int) -> Array:
        if not is_lazy(x):
            return self.function([(0, x)], axis, 0, x.shape[axis], workers())
        return _without_empty(self._blocks(x, axis), axis + 1)

    def several(self, x: Array, axis: int, outputs: Sequence[Output]) -> list[Array]:
        """Map a function that returns a tuple, with an array for each of the outputs."""
        if not is_lazy(x):
            return list(self(x, axis))
        x = fit(x, axis, max(self.halo))
        tuples, results = self._blocks(x, axis), []
        spans = list(pairwise(np.cumsum([0, *x.chunks[axis]]).tolist()))
        for i, (fields, length) in enumerate(outputs):
            chunks = [(fields,), *x.chunks]
            chunks[axis + 1] = tuple(length(*span) for span in spans)
            own = tuples.map_blocks(itemgetter(i), chunks=tuple(chunks), meta=tuples._meta)
            results.append(_without_empty(own, axis + 1))
        return results

    def _blocks(self, x: Array, axis: int) -> Array:
        x = fit(x, axis, max(self.halo))
        edges = np.cumsum([0, *x.chunks[axis]])
        sides = zip(self.halo, (-1, 1), strict=True) if len(edges) > 2 else ()
        neighbours = {
            way: beside(ends(x, axis, depth, way < 0), axis, way) for depth, way in sides if depth
        }
        lengths = [self.length(start, stop) for start, stop in pairwise(edges.tolist())]
        return da.map_blocks(
            _apply,
            x,
            *neighbours.values(),
            *(_ranks(x, axis) if self.final else ()),
            function=self.function,
            where=(axis, _compact(edges[:-1]), tuple(neighbours)),
            new_axis=0,
            chunks=((self.fields,), *x.chunks[:axis], tuple(lengths), *x.chunks[axis + 1 :]),
            meta=np.empty((0,) * (x.ndim + 1), self.dtype),
        )


def _without_empty(x: Array, axis: int) -> Array:
    return x if all(x.chunks[axis]) else x.blocks[along(axis, np.flatnonzero(x.chunks[axis]))]


def ends(x: Array, axis: int, depth: int, last: bool) -> Array:
    """Return the first or last `depth` samples of each block."""
    chunks = list(x.chunks)
    chunks[axis] = tuple(min(depth, size) for size in chunks[axis])
    key = along(axis, slice(-depth, None) if last else slice(depth))
    return da.map_blocks(_copy, x, key=key, chunks=tuple(chunks), meta=x._meta)


def beside(x: Array, axis: int, way: int) -> Array:
    """Put the block before (−1) or after (1) in each block's place; an end block keeps its own."""
    count = x.numblocks[axis]
    return x.blocks[along(axis, np.clip(np.arange(count) + way, 0, count - 1))]


def _ranks(x: Array, axis: int) -> list[Array]:
    """Return tiny blocks that make Dask work along the axis, one column after another.

    It takes results in the order of how many tasks they depend on, and else of their indices as
    text. That would sweep a cube slab by slab, and jump from block 10 to block 100, while all the
    blocks on the way wait in memory for their neighbours.
    """
    length = x.numblocks[axis]
    shape = [1 if i == axis else count for i, count in enumerate(x.numblocks)]
    ranks, step = [], 1
    if length > 10:
        ranks.append(da.ones(length, chunks=1).cumsum(0).reshape(-1, *[1] * (x.ndim - axis - 1)))
        step = ranks[0].ravel()[-1]  # so that a column outranks all of the one before
    if length > 2 and math.prod(shape) > 1:
        ranks.append((da.ones(math.prod(shape), chunks=1) * step).cumsum(0).reshape(shape))
    return ranks


def _compact(starts: NDArray[Any]) -> Sequence[int]:
    """Return the starts, which each task holds, as a range if all but the first are even."""
    if len(set(np.diff(starts[1:]))) != 1:
        return tuple(starts.tolist())
    step = int(starts[2] - starts[1])
    return range(starts[1] - step, starts[-1] + 1, step)


def _copy(block: NDArray[Any], key: tuple[Any, ...]) -> NDArray[Any]:
    # A view would keep the whole block in memory.
    return np.array(block[key])


def _apply(
    block: NDArray[Any],
    *edges: NDArray[Any],
    function: Callable[..., NDArray[Any]],
    where: tuple[int, Sequence[int], tuple[int, ...]],
    block_id: tuple[int, ...],
) -> NDArray[Any]:
    axis, starts, ways = where
    index = block_id[axis + 1]
    start = starts[index] if index else 0
    stop = start + block.shape[axis]
    pieces = [(start, block)]
    for way, edge in zip(ways, edges, strict=False):
        if way < 0 and start > 0:
            pieces.append((start - edge.shape[axis], edge))
        elif way > 0 and index + 1 < len(starts):
            pieces.append((stop, edge))
    return function(pieces, axis, start, stop, 1)
