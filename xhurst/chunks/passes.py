"""Fit parameters to each whole series, then apply them to every block, in bounded memory."""

import math
from functools import partial
from typing import Any, Protocol

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.layers import ArrayBlockwiseDep, ArrayChunkShapeDep
from numpy.typing import NDArray

from xhurst.chunks.chains import fold
from xhurst.chunks.plan import Array, along, is_lazy
from xhurst.chunks.rereading import mark_shared, reread, root_tasks

_BATCH_SERIES = 4096


class TwoPassJob(Protocol):
    """A fit and its application. Values have the shape (series, time), clocks (clock, time)."""

    @property
    def width(self) -> int:
        """The number of parameters fitted to each series."""

    def summarise(self, values: NDArray[Any], clocks: NDArray[Any]) -> Any:
        """Summarise a stretch of time."""

    def merge(self, first: Any, second: Any) -> Any:
        """Combine the summaries of two stretches."""

    def finish(self, summary: Any) -> NDArray[Any]:
        """Turn the summary of the whole series into its parameters."""

    def apply(
        self, values: NDArray[Any], clocks: NDArray[Any], numbers: NDArray[Any]
    ) -> NDArray[Any]:
        """Return new values of the same shape and type."""


def two_passes(
    job: TwoPassJob,
    x: Array,
    axis: int,
    clocks: NDArray[Any] | range = range(0),
    *,
    backwards: bool,
) -> Array:
    """Return the new values. A range stands for a single clock, which is built block by block.

    If the rows run `backwards` in time, the blocks are read from last to first, which is the order
    in which they were produced.
    """
    if not x.size:
        return x.copy()
    if not is_lazy(x):
        return _both_passes(job, axis, x, clocks)
    times, index = _Clocks(x.chunks[axis], clocks), tuple(range(x.ndim))
    if x.numblocks[axis] == 1:
        function, fit_inputs = partial(_both_passes, job, axis), []
    else:
        function = partial(_apply, job, axis)
        # Each pass reads the source separately, since shared blocks would stay in memory until the
        # first pass ends.
        token = tokenize(job, x, axis, times, backwards)
        parameters = _first_pass(job, reread(x, ("first", token)), axis, times, backwards)
        x = reread(x, ("second", token))
        fit_inputs = [parameters, index, root_tasks(x), index]
    return da.blockwise(
        *(function, index, x, index, times, (axis,), *fit_inputs),
        adjust_chunks={axis: x.chunks[axis]},
        align_arrays=False,
        meta=x._meta,
        token="second-pass",
    )


def _first_pass(job: TwoPassJob, x: Array, axis: int, times: "_Clocks", backwards: bool) -> Array:
    """Return the parameters of each series, along the axis that was time."""
    index = tuple(range(x.ndim))
    parts = da.blockwise(
        *(partial(_summarise, job, axis), index, x, index, times, (axis,)),
        align_arrays=False,
        meta=x._meta,
        token="first-pass",
    )
    parts = parts.blocks[along(axis, slice(None, None, -1))] if backwards else parts
    total = fold("merge", job.merge, parts, axis)
    chunks = (*x.chunks[:axis], (job.width,), *x.chunks[axis + 1 :])
    parameters = da.blockwise(
        *(partial(_finish, job, axis), index, total, index),
        *(ArrayChunkShapeDep(chunks), index),
        adjust_chunks={axis: job.width},
        align_arrays=False,
        meta=np.empty((0,) * x.ndim),
        token="learn",
    )
    return mark_shared(parameters)


def with_regular_chunks(x: Array) -> Array:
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
    """Gives each task the stretch of the clocks that matches its block."""

    def __init__(self, sizes: tuple[int, ...], clocks: NDArray[Any] | range) -> None:
        super().__init__((sizes,))
        self.edges, self.clocks = np.cumsum([0, *sizes]).tolist(), clocks
        self.token = tokenize(sizes, clocks)

    def __getitem__(self, index: tuple[int, ...]) -> NDArray[Any] | range:
        rows = slice(*self.edges[index[0] : index[0] + 2])
        return self.clocks[rows] if isinstance(self.clocks, range) else self.clocks[:, rows]

    def __dask_tokenize__(self) -> str:
        return self.token


def _clock_array(clocks: NDArray[Any] | range) -> NDArray[Any]:
    if isinstance(clocks, range):
        return np.arange(clocks.start, clocks.stop, clocks.step, dtype=np.float64)[None]
    return clocks


def _summarise(job: TwoPassJob, axis: int, block: NDArray[Any], clocks: Any) -> Any:
    return job.summarise(as_series(block, axis), _clock_array(clocks))


def _finish(job: TwoPassJob, axis: int, summary: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    return as_block(job.finish(summary), axis, shape)


def _apply(
    job: TwoPassJob,
    axis: int,
    block: NDArray[Any],
    clocks: Any,
    parameters: NDArray[Any],
    root: Any,
) -> NDArray[Any]:
    values = job.apply(as_series(block, axis), _clock_array(clocks), as_series(parameters, axis))
    return as_block(values, axis, block.shape)


def _both_passes(job: TwoPassJob, axis: int, block: NDArray[Any], clocks: Any) -> NDArray[Any]:
    values, clocks = as_series(block, axis), _clock_array(clocks)
    out = np.empty_like(values)
    # Work in batches, since a summary can be larger than a short series.
    for start in range(0, len(values), _BATCH_SERIES):
        batch = values[start : start + _BATCH_SERIES]
        parameters = job.finish(job.summarise(batch, clocks))
        out[start : start + _BATCH_SERIES] = job.apply(batch, clocks, parameters)
    return as_block(out, axis, block.shape)
