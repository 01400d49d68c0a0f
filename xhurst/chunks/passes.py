"""Learn something of each whole series, then use it on every block, without holding the blocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.layers import ArrayBlockwiseDep, ArrayChunkShapeDep
from numpy.typing import NDArray

from xhurst.chunks.chains import fold
from xhurst.chunks.plan import Array, along, is_lazy
from xhurst.chunks.rereading import keep, reread, turns


@dataclass(frozen=True)
class TwoPasses:
    """Functions of values as (series, time), and of their clocks as (clock, time).

    `summarise(values, clocks)` describes a stretch of time, and `merge` joins two descriptions.
    `finish` turns the last into `width` numbers per series, and `apply(values, clocks, numbers)`
    returns new values of the same shape and type.
    """

    summarise: Callable[[NDArray[Any], NDArray[Any]], Any]
    merge: Callable[[Any, Any], Any]
    finish: Callable[[Any], NDArray[Any]]
    apply: Callable[[NDArray[Any], NDArray[Any], NDArray[Any]], NDArray[Any]]
    width: int

    def __call__(
        self, x: Array, axis: int, clocks: NDArray[Any] | range = range(0), *, backwards: bool
    ) -> Array:
        """Return the new values. A range stands for a single clock, built block by block.

        Rows that run `backwards` are read from the last on, as any work that made them goes.
        """
        if not x.size:
            return x.copy()
        if not is_lazy(x):
            return _both(self, axis, x, clocks)
        times, index = _Clocks(x.chunks[axis], clocks), tuple(range(x.ndim))
        if x.numblocks[axis] == 1:
            function, learnt = partial(_both, self, axis), []
        else:
            function = partial(_apply, self, axis)
            # Each pass reads for itself: a shared block would wait for the end of the first.
            token = tokenize(self, x, axis, times, backwards)
            numbers = self._learn(reread(x, ("first", token)), axis, times, backwards)
            x = reread(x, ("second", token))
            learnt = [numbers, index, turns(x), index]
        return da.blockwise(
            *(function, index, x, index, times, (axis,), *learnt),
            adjust_chunks={axis: x.chunks[axis]},
            align_arrays=False,
            meta=x._meta,
            token="second-pass",
        )

    def _learn(self, x: Array, axis: int, times: "_Clocks", backwards: bool) -> Array:
        """Return the numbers of each series, in place of its time."""
        index = tuple(range(x.ndim))
        parts = da.blockwise(
            *(partial(_summarise, self, axis), index, x, index, times, (axis,)),
            align_arrays=False,
            meta=x._meta,
            token="first-pass",
        )
        parts = parts.blocks[along(axis, slice(None, None, -1))] if backwards else parts
        total = fold("merge", self.merge, parts, axis)
        chunks = (*x.chunks[:axis], (self.width,), *x.chunks[axis + 1 :])
        numbers = da.blockwise(
            *(partial(_finish, self, axis), index, total, index),
            *(ArrayChunkShapeDep(chunks), index),
            adjust_chunks={axis: self.width},
            align_arrays=False,
            meta=np.empty((0,) * x.ndim),
            token="learn",
        )
        return keep(numbers)


def regular(x: Array) -> Array:
    """Give an array chunks that Zarr can store: of one size, but for a shorter last one."""
    if not is_lazy(x) or not x.size:
        return x
    uneven = {
        axis: max(sizes)
        for axis, sizes in enumerate(x.chunks)
        if min(sizes) == 0 or any(size < max(sizes) for size in sizes[:-1])
    }
    return x.rechunk(uneven) if uneven else x


def as_series(block: NDArray[Any], axis: int) -> NDArray[Any]:
    """Return a block as (series, time)."""
    block = np.moveaxis(block, axis, -1)
    return block.reshape(math.prod(block.shape[:-1]), block.shape[-1])


def as_block(series: NDArray[Any], axis: int, shape: Any) -> NDArray[Any]:
    """Undo `as_series`."""
    return np.moveaxis(series.reshape(*shape[:axis], *shape[axis + 1 :], shape[axis]), -1, axis)


class _Clocks(ArrayBlockwiseDep):
    """Gives each task its own stretch of the clocks."""

    def __init__(self, sizes: tuple[int, ...], clocks: NDArray[Any] | range) -> None:
        super().__init__((sizes,))
        self.edges, self.clocks = np.cumsum([0, *sizes]).tolist(), clocks
        self.token = tokenize(sizes, clocks)

    def __getitem__(self, index: tuple[int, ...]) -> NDArray[Any] | range:
        rows = slice(*self.edges[index[0] : index[0] + 2])
        return self.clocks[rows] if isinstance(self.clocks, range) else self.clocks[:, rows]

    def __dask_tokenize__(self) -> str:
        return self.token


def _built(clocks: NDArray[Any] | range) -> NDArray[Any]:
    if isinstance(clocks, range):
        return np.arange(clocks.start, clocks.stop, clocks.step, dtype=np.float64)[None]
    return clocks


def _summarise(job: TwoPasses, axis: int, block: NDArray[Any], clocks: Any) -> Any:
    return job.summarise(as_series(block, axis), _built(clocks))


def _finish(job: TwoPasses, axis: int, summary: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    return as_block(job.finish(summary), axis, shape)


def _apply(
    job: TwoPasses, axis: int, block: NDArray[Any], clocks: Any, numbers: NDArray[Any], turn: Any
) -> NDArray[Any]:
    values = job.apply(as_series(block, axis), _built(clocks), as_series(numbers, axis))
    return as_block(values, axis, block.shape)


def _both(job: TwoPasses, axis: int, block: NDArray[Any], clocks: Any) -> NDArray[Any]:
    values, clocks = as_series(block, axis), _built(clocks)
    out = np.empty_like(values)
    # Some series at a time, since a summary can be larger than a short series.
    for start in range(0, len(values), 4096):
        batch = values[start : start + 4096]
        numbers = job.finish(job.summarise(batch, clocks))
        out[start : start + 4096] = job.apply(batch, clocks, numbers)
    return as_block(out, axis, block.shape)
