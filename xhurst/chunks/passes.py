"""Learn something of each whole series, then use it on every block, without holding the blocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArrayBlockwiseDep
from numpy.typing import NDArray

from xhurst.chunks.plan import Array, is_lazy
from xhurst.chunks.rereading import reread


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

    def __call__(self, x: Array, axis: int, clocks: NDArray[Any] | range = range(0)) -> Array:
        """Return the new values. A range stands for a single clock, built block by block."""
        if not x.size:
            return x.copy()
        if not is_lazy(x):
            return _both(self, axis, x, clocks)
        times, index = _Clocks(x.chunks[axis], clocks), tuple(range(x.ndim))
        if x.numblocks[axis] == 1:
            function, learnt = partial(_both, self, axis), []
        else:
            function = partial(_apply, self, axis)
            learnt = [self._learn(x, axis, times), index]
        return da.blockwise(
            *(function, index, x, index, times, (axis,), *learnt),
            adjust_chunks={axis: x.chunks[axis]},
            align_arrays=False,
            meta=x._meta,
            token="second-pass",
        )

    def _learn(self, x: Array, axis: int, times: "_Clocks") -> Array:
        """Return the numbers of each series, in place of its time."""
        token = tokenize(self, x, axis, times)
        x, index = reread(x, token), tuple(range(x.ndim))
        parts = da.blockwise(
            *(partial(_summarise, self, axis), index, x, index, times, (axis,)),
            align_arrays=False,
            meta=x._meta,
            token="first-pass",
        )
        name, graph = f"learn-{token}", dict[Any, Any]()
        chunks = (*x.chunks[:axis], (self.width,), *x.chunks[axis + 1 :])
        for column in np.ndindex(*map(len, chunks)):
            # A chain frees each part as it goes, and gives Dask an order to read in.
            total: tuple[Any, ...] = (parts.name, *column)
            for i in range(1, x.numblocks[axis]):
                place = (*column[:axis], i, *column[axis + 1 :])
                graph[f"merge-{token}", *place] = (self.merge, total, (parts.name, *place))
                total = (f"merge-{token}", *place)
            shape = [sizes[i] for sizes, i in zip(chunks, column, strict=True)]
            graph[name, *column] = (partial(_finish, self, axis, shape), total)
        layers = HighLevelGraph.from_collections(name, graph, [parts])
        return da.Array(layers, name, chunks, meta=np.empty((0,) * x.ndim))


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


def _finish(job: TwoPasses, axis: int, shape: list[int], summary: Any) -> NDArray[Any]:
    return as_block(job.finish(summary), axis, shape)


def _apply(
    job: TwoPasses, axis: int, block: NDArray[Any], clocks: Any, numbers: NDArray[Any]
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
