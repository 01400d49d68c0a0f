"""Work through a block of data in cache-sized tiles, on several threads.

A tile has the shape (group, row, lane). Each lane holds a stretch of one series, with a halo,
so one layout serves many series and one long one, with time first or last. Where there is too
little to fill the lanes and they would be long, tiles have no lane axis.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst.core.arrays import Bools, Floats, Ints
from xhurst.core.simd import LANES
from xhurst.core.transfer import gather, scatter

_TILE = 1 << 17  # samples
_STRETCH = 1 << 12  # rows
_LONG = 1 << 17  # rows from which idle lanes would waste real memory


@dataclass(frozen=True)
class Block:
    """The samples `start` to `stop` of some series, and the data at hand for them.

    Each piece is (position of its first sample, array). The first piece is the block's own data,
    and the others are its halo. Whatever no piece holds is missing.
    """

    pieces: Sequence[tuple[int, Floats]]
    axis: int
    start: int
    stop: int
    workers: int = 1


class Scratch:
    """Buffers that a thread reuses: fresh ones would cost a page fault every 4 kB."""

    def __init__(self) -> None:
        self._buffers: dict[str, Floats] = {}

    def __call__(self, name: str, shape: tuple[int, ...]) -> Floats:
        size, buffer = math.prod(shape), self._buffers.get(name)
        if buffer is None or buffer.size < size:
            buffer = np.zeros(size + LANES)
            # A vector that straddles two cache lines takes twice as long to move.
            buffer = self._buffers[name] = buffer[-buffer.ctypes.data % 64 // 8 :][:size]
        return buffer[:size].reshape(shape)


@dataclass
class Tile:
    """Samples in float64. Results are wanted for `rows` rows, from row `skip` on."""

    x: Floats
    first: Ints  # (group, lane): the position of row 0 in its series
    skip: int
    rows: int
    scratch: Scratch

    def like(self, name: str, *leading: int, rows: int | None = None) -> Floats:
        """Return a reused buffer of the tile's shape, with leading axes or other rows."""
        groups, own, *lanes = self.x.shape
        return self.scratch(name, (*leading, groups, own if rows is None else rows, *lanes))

    def before(self, position: int, rows: int | None = None) -> Bools:
        """Tell which samples, in all rows or in the first few, lie before a position."""
        row = np.arange(self.x.shape[1])[:rows, None]
        result: Bools = row < position - self.first[:, None]
        return result if self.x.ndim == 3 else result[..., 0]


def with_lanes(array: NDArray[Any]) -> NDArray[Any]:
    """View a tile's array with a lane axis, whether or not it has one."""
    return array if array.ndim == 3 else array[..., None]


class _Layout:
    """The axes of an array in memory order, which spares a transposed array a copy."""

    def __init__(self, array: Floats, axis: int) -> None:
        self.order = sorted(range(array.ndim), key=lambda i: -abs(array.strides[i]))
        self.shape = [array.shape[i] for i in self.order]
        self.at = self.order.index(axis)
        self.stride = math.prod(self.shape[self.at + 1 :])
        self.series = self.stride * math.prod(self.shape[: self.at])

    def flatten(self, array: Floats) -> Floats:
        flat = np.ascontiguousarray(array.transpose(self.order)).reshape(-1)
        flat.flags.writeable = False  # so that one compiled kernel serves all input
        return flat

    def bases(self, series: Ints, length: int) -> Ints:
        return series // self.stride * (length * self.stride) + series % self.stride

    def unflatten(self, flat: Floats, length: int) -> Floats:
        shape = [*self.shape[: self.at], length, *self.shape[self.at + 1 :]]
        return flat.reshape(len(flat), *shape).transpose(0, *(np.argsort(self.order) + 1))


@dataclass(frozen=True)
class Sweep:
    """What to compute, and where its results go.

    `work` returns an array per field, each with the tile's own rows if `unit` is 1, and else with
    a row for every `unit` wanted ones. Of those results, counted from position `origin`, every
    `step`-th is kept, `length` in all. Stretches start a multiple of `period` after `start`.
    """

    work: Callable[[Tile], Sequence[Floats]]
    fields: int
    halo: tuple[int, int]
    start: int
    stop: int
    origin: int
    length: int
    period: int = 1
    unit: int = 1
    step: int = 1
    margin: int = 0  # rows of the halo that `work` needs even beyond the ends of the data
    cumulative: bool = False  # results are running sums, NaN until the first term


def sweep(block: Block, job: Sweep, dtype: type = np.float64) -> Floats:
    """Run a job over a block; the result has a leading axis of fields."""
    layout = _Layout(block.pieces[0][1], block.axis)
    out: Floats = np.empty((job.fields, layout.series * job.length), dtype)
    if not out.size:
        return layout.unflatten(out, job.length)
    pieces = [(at, a.shape[block.axis], layout.flatten(a)) for at, a in block.pieces]
    begin = min(at for at, _, _ in pieces) - job.margin
    end = max(at + size for at, size, _ in pieces) + job.margin
    stretch, lanes, groups = _tile_shape(job, layout, end - begin)
    batches = _batches(job, layout, stretch, lanes, groups)
    lock = threading.Lock()

    def worker() -> None:
        scratch = Scratch()
        with np.errstate(all="ignore"):
            while True:
                with lock:
                    batch = next(batches, None)
                if batch is None:
                    return
                series, starts = batch
                low, high = int(starts[0, 0]), int(starts[-1, -1])
                rows = min(stretch, job.stop - low)
                skip = max(0, min(job.halo[0], high - begin))
                total = skip + max(rows, min(rows + job.halo[1], end - low))
                x = scratch("x", (len(series), total, lanes))
                first = starts - skip
                for i, (at, size, flat) in enumerate(pieces):
                    if i == 0 or (low - skip < at + size and at < high - skip + total):
                        bases = layout.bases(series, size)
                        gather(flat, layout.stride, size, bases, first - at, x, i == 0)
                results = job.work(Tile(x if lanes > 1 else x[..., 0], first, skip, rows, scratch))
                where = layout.bases(series, job.length), (starts - job.origin) // job.unit
                which = skip if job.unit == 1 else 0, -(-rows // job.unit), job.step
                for flat, result in zip(out, results, strict=True):
                    scatter(flat, layout.stride, job.length, *where, with_lanes(result), *which)

    units = layout.series * -(-(job.stop - job.start) // stretch)
    _on_threads(worker, min(block.workers, -(-units // (lanes * groups))))
    if job.cumulative:
        edges = range(job.start + stretch - job.origin, job.length, stretch)
        _chain(out.reshape(-1, job.length, layout.stride), edges)
    return layout.unflatten(out, job.length)


def _tile_shape(job: Sweep, layout: _Layout, available: int) -> tuple[int, int, int]:
    """Return the length of a lane's stretch, the lanes in a group and the groups in a tile."""
    span, halo = job.stop - job.start, sum(job.halo)
    longest = max(_STRETCH, 4 * halo)
    parts = max(1, span // longest)
    if layout.series < LANES:
        # Cut few series into enough stretches to fill the lanes, where the halo allows.
        across = LANES // math.gcd(LANES, layout.series)
        parts = min(-(-parts // across) * across, max(1, span // (halo + 64)))
    stretch = span if parts == 1 else -(-span // (parts * job.period)) * job.period
    rows = min(stretch + halo, available)
    if rows > _LONG:
        return stretch, 1, 1
    # With time first, wide tiles use more of each page that they touch.
    groups = max(_TILE // (rows * LANES), 1 if layout.stride < 4 * LANES or rows > 1 << 14 else 2)
    return stretch, LANES, groups


def _batches(
    job: Sweep, layout: _Layout, stretch: int, lanes: int, groups: int
) -> Iterator[tuple[Ints, Ints]]:
    """Yield the series and the start of every lane in each tile."""
    units = layout.series * -(-(job.stop - job.start) // stretch)
    for unit in range(0, units, lanes * groups):
        size = min(groups, -(-(units - unit) // lanes)) * lanes
        # Spare lanes repeat the last stretch.
        index = np.minimum(np.arange(unit, unit + size), units - 1).reshape(-1, lanes)
        part, series = np.divmod(index, layout.series)
        yield series, job.start + part * stretch


def _on_threads(worker: Callable[[], None], count: int) -> None:
    if count <= 1:
        worker()
        return
    with ThreadPoolExecutor(count) as pool:
        for future in [pool.submit(worker) for _ in range(count)]:
            future.result()


def _chain(sums: Floats, edges: range) -> None:
    """Continue running sums, which restart at each edge along axis 1, across the edges."""
    for edge in edges:
        carry, part = sums[:, edge - 1 : edge], sums[:, edge : edge + edges.step]
        part += np.nan_to_num(carry)
        np.copyto(part, carry, where=np.isnan(part))
