"""Blocks of series, which are what a formula works on, and how a chunk of data is cut into them.

`map_blocks` applies a formula to a chunk of any size and layout, block by block and in threads.
"""

import contextvars
import math
import mmap
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from xhurst import kernels
from xhurst._types import Floats, Ints
from xhurst.kernels import has_kernel
from xhurst.kernels.lanes import LANES, aligned

T = TypeVar("T")


# Larger blocks fall out of the cache, and smaller ones spend their time in Python.
_BLOCK_SAMPLES = 1 << 18
_STRETCH_ROWS = 1 << 13
_LONG_ROWS = 1 << 17  # from here on, eight lanes take too much memory to leave most of them idle


class Memory:
    """What a formula keeps from one of a stream's blocks to the next.

    Items are matched by order, so the formula must ask for the same ones in the same order.
    """

    def __init__(self) -> None:
        self._items: list[Any] = []
        self._next = 0
        # A formula sets this where it would need the whole window's samples, which are not here.
        self.insufficient = False

    def rewound(self) -> "Memory":
        """Prepare for the next block."""
        self._next, self.insufficient = 0, False
        return self

    def next_item(self, create: Callable[[], T]) -> T:
        if self._next == len(self._items):
            self._items.append(create())
        self._next += 1
        return self._items[self._next - 1]


@dataclass(frozen=True, kw_only=True)
class Rows:
    """Where some arrays lie in time, and at which of their rows results are wanted."""

    position: int  # of row 0, counted from the start of the series
    count: int
    wanted: range
    # A stream's window sums, if these are only its latest rows.
    memory: Memory | None = None

    @staticmethod
    def all(count: int) -> "Rows":
        """Return the rows of an array that stands by itself, with results wanted at each."""
        return Rows(position=0, count=count, wanted=range(count))

    def all_wanted(self) -> Self:
        """Return the same rows, with results wanted at each."""
        return replace(self, wanted=range(self.count))

    def at_wanted(self, y: NDArray[Any]) -> NDArray[Any]:
        return y[self.wanted.start : self.wanted.stop : self.wanted.step]


@dataclass(frozen=True, kw_only=True)
class Block(Rows):
    """A cache-sized part of the data. Whatever lies beyond its rows counts as missing.

    Its columns are different series, or different stretches of a long one. A stretch lies a whole
    number of the formula's periods after the first column, so `position` gives the phase of all.
    """

    x: Floats  # in float64
    starts: Ints  # the position of row 0 in each column
    parameters: Floats | None = None  # (column, parameter): what a first pass found of its series
    times: tuple[int, Floats] | None = None  # if uneven: a position, and the times from there on

    def columns_by_start(self) -> list[Ints]:
        """Group the columns that cover the same rows, and so have the same times."""
        return [np.flatnonzero(self.starts == start) for start in np.unique(self.starts)]

    def times_of(self, column: int) -> Floats:
        """Return the time of each row of a column, which is NaN beyond the data."""
        assert self.times is not None
        first = int(self.starts[column]) - self.times[0]
        return take_rows(self.times[1], first, first + self.count)

    def positions(self) -> Ints:
        """Return the position of each sample."""
        return self.starts + np.arange(self.count)[:, None]

    def padded(self, rows: int) -> "Block":
        """Return the block with some rows of NaN added at each end."""
        wanted = self.wanted
        return Block(
            x=take_rows(self.x, -rows, self.count + rows),
            starts=self.starts - rows,
            position=self.position - rows,
            count=self.count + 2 * rows,
            wanted=range(wanted.start + rows, wanted.stop + rows, wanted.step),
        )


def take_rows(y: NDArray[Any], start: int, stop: int, fill: float = np.nan) -> NDArray[Any]:
    """Return a copy of y[start:stop], in which the rows beyond either end of y are filled in."""
    out = np.full((stop - start, *y.shape[1:]), fill, y.dtype)
    first, last = max(start, 0), min(stop, len(y))
    if first < last:
        out[first - start : last - start] = y[first:last]
    return out


def shift(y: NDArray[Any], lag: int, fill: float = np.nan) -> NDArray[Any]:
    """Return y[t − lag] at each row t."""
    return take_rows(y, -lag, len(y) - lag, fill)


@dataclass(frozen=True)
class Chunk:
    """The samples from `start` to `stop` of some series, and the data at hand for them.

    Each piece is (position of its first sample, array). The first piece is the chunk's own data,
    and the others are its halo. Data in memory is one chunk.
    """

    pieces: Sequence[tuple[int, Floats]]
    axis: int  # of time
    start: int
    stop: int
    threads: int = 1
    parameters: Floats | None = None  # of each series, along the axis of time
    times: tuple[int, Floats] | None = None  # of uneven samples, as one piece with the halo


class Output(NamedTuple):
    """One of the arrays that a formula returns: a stack of so many fields, or a single one."""

    fields: int = 1
    dtype: DTypeLike = np.float64


def map_blocks(
    formula: Callable[[Block], Sequence[ArrayLike]],
    chunk: Chunk,
    positions: range,
    *,
    halo: tuple[int, int],
    outputs: Sequence[Output],
    period: int = 1,
    cumulative: bool = False,
) -> list[NDArray[Any]]:
    """Return a formula's results at some positions, shaped like the data after an axis of fields.

    The formula gives a row for each wanted row of its block, and may read `halo` samples before
    and after that row. Its cells or segments, if any, repeat with the `period`. With `cumulative`,
    the results are added up over time.
    """
    layout = _Layout(chunk.pieces[0][1], chunk.axis)
    shape = layout.outer, len(positions), layout.inner
    results = [aligned((fields, *shape), dtype) for fields, dtype in outputs]
    if math.prod(shape):
        pieces = [(position, layout.flatten(values)) for position, values in chunk.pieces]
        plan = _Plan(pieces, positions, halo, period)
        parameters = None if chunk.parameters is None else layout.flatten(chunk.parameters)

        def work(series: Ints, stretches: Ints) -> None:
            block = plan.read(series, stretches, chunk.times)
            if parameters is not None:
                outer, inner = np.divmod(series, layout.inner)
                block = replace(block, parameters=parameters[outer, :, inner])
            for out, result in zip(results, formula(block), strict=True):
                result = np.asarray(result).reshape(len(out), len(block.wanted), len(series))
                result = running_sum(result) if cumulative else result
                scatter(result, out, series, stretches * plan.per_stretch)

        threads = min(chunk.threads, plan.blocks)
        if threads > 1 and layout.inner > 1:
            _touch_pages(results, threads)
        _run(work, plan.columns(), threads)
        for out in results if cumulative else []:
            _join_running_sums(out, plan.per_stretch)
    return [layout.restore(out) for out in results]


def stretch_length(span: int, halo: int, series: int) -> int:
    """Return the length of the stretches into which a span of time is cut."""
    count = max(1, span // max(_STRETCH_ROWS, min(4 * halo, max(2 * halo, _LONG_ROWS))))
    if 0 < series < LANES and kernels.are_enabled():
        # Cut a few series into enough stretches to fill the lanes, where the halo allows.
        to_fill = LANES // math.gcd(LANES, series)
        count = min(_round_up(count, to_fill), max(1, span // (halo + 64)))
    return max(1, -(-span // count))


class _Layout:
    """Sees any array as (outer, time, inner) in the order of its memory, which spares a copy."""

    def __init__(self, values: Floats, axis: int) -> None:
        self._order = sorted(range(values.ndim), key=lambda i: -abs(values.strides[i]))
        shape, at = [values.shape[i] for i in self._order], self._order.index(axis)
        self._before, self._after = shape[:at], shape[at + 1 :]
        self.outer, self.inner = math.prod(self._before), math.prod(self._after)

    def flatten(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values.transpose(self._order)).reshape(
            self.outer, -1, self.inner
        )

    def restore(self, fields: NDArray[Any]) -> NDArray[Any]:
        shaped = fields.reshape(len(fields), *self._before, fields.shape[2], *self._after)
        return shaped.transpose(0, *(np.argsort(self._order) + 1))


class _Plan:
    """Cuts time into stretches, and deals each stretch of each series to a column of some block."""

    def __init__(
        self, pieces: list[tuple[int, Floats]], positions: range, halo: tuple[int, int], period: int
    ) -> None:
        self._pieces, self._positions, self._halo = pieces, positions, halo
        self._begin = min(position for position, _ in pieces)
        self._end = max(position + values.shape[1] for position, values in pieces)
        outer, _, inner = pieces[0][1].shape
        self._series, step = outer * inner, positions.step

        length = stretch_length(len(positions) * step, sum(halo), self._series)
        period = math.lcm(period, step)
        # Stretches can share a block only if they are in phase, which a long period rules out.
        in_phase = period <= max(length, step)
        self.per_stretch = -(-(_round_up(length, period) if in_phase else length) // step)
        stretches = -(-len(positions) // self.per_stretch)

        rows = min((self.per_stretch - 1) * step + 1 + sum(halo), self._end - self._begin)
        available = self._series * (stretches if in_phase else 1)
        use_lanes = kernels.are_enabled() and rows <= _LONG_ROWS * (16 if available > 2 else 1)
        lanes = LANES if use_lanes else 1
        # An odd number of groups keeps the rows of a column from competing for the same cache sets.
        self._width = min(
            lanes * (_BLOCK_SAMPLES // (rows * lanes) | 1), _round_up(available, lanes)
        )
        if kernels.are_enabled() and not use_lanes:
            self._width = 1
        self._per_round = self._series if in_phase else _round_up(self._series, self._width)
        self._total = self._per_round * stretches
        self._lanes, self.blocks = lanes, -(-self._total // self._width)

    def columns(self) -> Iterator[tuple[Ints, Ints]]:
        """Yield the series and the stretch in each column of each block. Spare lanes repeat one."""
        for first in range(0, self._total, self._width):
            width = min(self._width, _round_up(self._total - first, self._lanes))
            index = np.minimum(np.arange(first, first + width), self._total - 1)
            stretches, series = np.divmod(index, self._per_round)
            yield np.minimum(series, self._series - 1), stretches

    def read(self, series: Ints, stretches: Ints, times: tuple[int, Floats] | None) -> Block:
        """Copy some columns into a block, with as much of their halo as holds any data."""
        (before, after), step = self._halo, self._positions.step
        own = self._positions[stretches.item(0) * self.per_stretch :][: self.per_stretch]
        firsts = self._positions.start + stretches * (self.per_stretch * step)
        before = max(0, min(before, firsts.item(-1) - self._begin))
        after = max(0, min(after, self._end - 1 - own[-1]))
        wanted = range(before, before + own[-1] - own[0] + 1, step)
        starts, count = firsts - before, wanted.stop + after
        x = gather(self._pieces, series, starts, count)
        return Block(
            x=x, starts=starts, position=starts.item(0), count=count, wanted=wanted, times=times
        )


def _round_up(number: int, multiple: int) -> int:
    return -(-number // multiple) * multiple


def _join_running_sums(sums: Floats, length: int) -> None:
    """Carry running sums, which start anew every `length` rows, from each stretch into the next."""
    for start in range(length, sums.shape[2], length):
        carry, stretch = sums[:, :, start - 1 : start], sums[:, :, start : start + length]
        stretch += np.nan_to_num(carry)
        np.copyto(stretch, carry, where=np.isnan(stretch))


def _touch_pages(arrays: list[NDArray[Any]], threads: int) -> None:
    """With time first, every block writes to every page, and threads would all clear the same."""
    pages = (array.reshape(-1)[:: mmap.PAGESIZE // array.itemsize] for array in arrays)
    parts = [(part, 0) for own in pages for part in np.array_split(own, threads)]
    _run(np.copyto, iter(parts), threads)


def _run(function: Callable[..., None], tasks: Iterator[tuple[Any, ...]], threads: int) -> None:
    """Call a function on the arguments of each task, in this thread and some more."""
    lock = threading.Lock()
    # Freeing one large array tells glibc to keep memory for reuse. Otherwise it would hand each
    # temporary array back to the system, and the page faults would cost more than the arithmetic.
    # It must be under 32 MiB to have that effect.
    np.empty(31 << 20, np.uint8)

    def work() -> None:
        # Missing samples and empty windows pass through the formulas as NaN.
        with np.errstate(all="ignore"):
            while True:
                with lock:
                    task = next(tasks, None)
                if task is None:
                    return
                function(*task)

    if threads == 1:
        return work()
    with ThreadPoolExecutor(threads - 1) as pool:
        others = []
        # Once the main thread has ended, Python starts no pool, and this thread does it all.
        with suppress(RuntimeError):
            for _ in range(threads - 1):
                others.append(pool.submit(contextvars.copy_context().run, work))
        work()
        for other in others:
            other.result()
    return None


@has_kernel("copying")
def gather(pieces: Sequence[tuple[int, Floats]], series: Ints, starts: Ints, count: int) -> Floats:
    """Return `count` samples of each series from its start on; NaN where no piece holds them.

    Pieces have the shape (outer, time, inner), and a series is a flat index over outer and inner.
    """
    x = np.full((count, len(series)), np.nan)
    for position, values in pieces:
        for columns, rows, times in _overlaps(starts - position, count, values.shape[1]):
            outer, inner = np.divmod(series[columns], values.shape[2])
            x[rows, columns] = values[outer, times, inner].T
    return x


@has_kernel("copying")
def scatter(fields: NDArray[Any], out: NDArray[Any], series: Ints, starts: Ints) -> None:
    """Write each column of some fields to its series, from its start on, as far as that goes."""
    for columns, rows, times in _overlaps(starts, fields.shape[1], out.shape[2]):
        outer, inner = np.divmod(series[columns], out.shape[3])
        out[:, outer, times, inner] = np.moveaxis(fields[:, rows, columns], -1, 0)


@has_kernel("copying")
def running_sum(fields: Floats) -> Floats:
    """Add up the finite values of each field over time. The sum is NaN until the first of them."""
    finite = np.isfinite(fields)
    sums = np.cumsum(np.where(finite, fields, 0), axis=1)
    return np.where(np.logical_or.accumulate(finite, axis=1), sums, np.nan)


def _overlaps(starts: Ints, count: int, length: int) -> list[tuple[Ints, slice, slice]]:
    """Return the columns with each start, their rows that lie within a length, and those times."""
    found: list[tuple[Ints, slice, slice]] = []
    for start in set(starts.tolist()):
        first, last = max(start, 0), min(start + count, length)
        if first < last:
            columns = np.flatnonzero(starts == start)
            found.append((columns, slice(first - start, last - start), slice(first, last)))
    return found
