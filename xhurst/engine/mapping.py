"""Apply a formula to a chunk of data of any size and layout, block by block, on several threads."""

import contextvars
import math
import mmap
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from xhurst import kernels
from xhurst._types import Floats, Ints
from xhurst.engine.blocks import Block
from xhurst.engine.copying import gather, running_sum, scatter
from xhurst.kernels.lanes import LANES, aligned

# Larger blocks fall out of the cache, and smaller ones spend their time in Python.
_BLOCK_SAMPLES = 1 << 18
_STRETCH_ROWS = 1 << 13
_LONG_ROWS = 1 << 17  # from here on, eight lanes take too much memory to leave most of them idle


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
