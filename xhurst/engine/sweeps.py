"""Work through a block of data tile by tile, on several threads."""

import math
import mmap
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.memory import Scratch, aligned, thread_scratch
from xhurst.engine.repeats import Repeats
from xhurst.engine.simd import LANES
from xhurst.engine.tiles import Block, Rows, Tile, with_lanes
from xhurst.engine.transfer import START, gather, scatter, scatter_stack

# Samples in a tile and rows in a stretch, for light work and for work with many arrays. Larger
# tiles leave the cache; with smaller ones, threads queue for Python.
_LIGHT, _HEAVY = (1 << 18, 1 << 13), (1 << 17, 1 << 11)
_LONG = 1 << 17  # rows from which eight lanes take real memory, and must earn it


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

    def unflatten(self, flat: Floats, length: int) -> Floats:
        shape = [*self.shape[: self.at], length, *self.shape[self.at + 1 :]]
        return flat.reshape(len(flat), *shape).transpose(0, *(np.argsort(self.order) + 1))


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """What to compute, and where its results go.

    `work` returns an array per field, each with the tile's own rows if `unit` is 1, and else with
    a row for every `unit` wanted ones. Of those results, counted from position `origin`, every
    `step`-th is kept, `length` in all. Stretches start a multiple of `period` after `start`.
    """

    work: Callable[[Tile], Sequence[Floats] | Floats]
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
    light: bool = False  # `work` has few arrays of the tile's size, or none
    cumulative: bool = False  # results are running sums, NaN until the first term


def sweep(block: Block, job: Sweep, dtype: type = np.float64) -> Floats:
    """Run a job over a block; the result has a leading axis of fields."""
    layout = _Layout(block.pieces[0][1], block.axis)
    out = aligned((job.fields, layout.series * job.length), dtype)
    _fill(out, block, job, layout)
    return layout.unflatten(out, job.length)


def sweep_fields(block: Block, job: Sweep, dtypes: Sequence[type]) -> list[NDArray[Any]]:
    """Run a job over a block, with an array of its own type for each field."""
    layout = _Layout(block.pieces[0][1], block.axis)
    fields = [aligned((layout.series * job.length,), dtype) for dtype in dtypes]
    _fill(fields, block, job, layout)
    return [layout.unflatten(flat[None], job.length)[0] for flat in fields]


def _fill(fields: Floats | list[Floats], block: Block, job: Sweep, layout: _Layout) -> None:
    if not layout.series * job.length:
        return
    pieces = [(at, a.shape[block.axis], layout.flatten(a)) for at, a in block.pieces]
    begin = min(at for at, _, _ in pieces) - job.margin
    end = max(at + size for at, size, _ in pieces) + job.margin
    stretch, lanes, groups = _tile_shape(job, layout, end - begin)
    units = layout.series * -(-(job.stop - job.start) // stretch)
    batches, lock = _batches(job, layout, units, stretch, lanes, groups), threading.Lock()
    stride = layout.stride
    # For one tile, a kernel that writes all fields is not worth compiling.
    stacked = isinstance(fields, np.ndarray) and units > lanes * groups

    threads = min(block.workers, -(-units // (lanes * groups)))
    if threads > 1 and stride > 1:
        # With time first, every tile touches every page, and threads would all clear the same ones.
        for flat in fields:
            pages = np.array_split(flat[:: mmap.PAGESIZE // flat.itemsize], threads)
            _on_threads(partial(_touch, pages), threads)

    def worker(scratch: Scratch) -> None:
        repeats = Repeats()
        while True:
            with lock:
                places = next(batches, None)
            if places is None:
                return
            low, high = places.item(0, START, 0), places.item(-1, START, -1)
            rows = min(stretch, job.stop - low)
            skip = max(0, min(job.halo[0], high - begin))
            total = skip + max(rows, min(rows + job.halo[1], end - low))
            x = scratch("x", (len(places), total, lanes))
            for i, (at, size, flat) in enumerate(pieces):
                if i == 0 or (low - skip < at + size and at < high - skip + total):
                    gather(flat, stride, size, places, at + skip, x, i == 0)
            tile = Tile(x if lanes > 1 else x[..., 0], places[:, START], skip, rows, scratch)
            tile.repeats = repeats
            if job.step >= LANES and not np.ptp(tile.starts % job.step):
                tile.thinned = Rows(skip + (job.origin - low) % job.step, tile.stop, job.step)
            which = skip if job.unit == 1 else 0, -(-rows // job.unit), job.step
            results = job.work(tile)
            if stacked and isinstance(results, np.ndarray):
                stack = results.reshape(*results.shape[:3], lanes)
                scatter_stack(np.asarray(fields), stride, job.length, places, stack, which)
                continue
            for flat, result in zip(fields, results, strict=True):
                scatter(flat, stride, job.length, places, with_lanes(result), *which)

    _on_threads(worker, threads)
    if job.cumulative:
        edges = range(job.start + stretch - job.origin, job.length, stretch)
        for flat in fields:
            _chain(flat.reshape(-1, job.length, stride), edges)


def _touch(pages: list[Floats], _: Scratch) -> None:
    while pages:
        with suppress(IndexError):
            pages.pop()[:] = 0


def _tile_shape(job: Sweep, layout: _Layout, available: int) -> tuple[int, int, int]:
    """Return the length of a lane's stretch, the lanes in a group and the groups in a tile."""
    span, halo = job.stop - job.start, sum(job.halo)
    samples, usual = _LIGHT if job.light else _HEAVY
    parts = max(1, span // max(usual, min(4 * halo, max(2 * halo, _LONG))))
    if layout.series < LANES:
        # Cut few series into enough stretches to fill the lanes, where the halo allows.
        across = LANES // math.gcd(LANES, layout.series)
        parts = min(-(-parts // across) * across, max(1, span // (halo + 64)))
    stretch = span if parts == 1 else -(-span // (parts * job.period)) * job.period
    rows = min(stretch + halo, available)
    idle = layout.series * -(-span // stretch) < 3
    if rows > _LONG * (1 if idle else 32 if job.light else 4):
        return stretch, 1, 1
    return stretch, LANES, max(1, samples // (rows * LANES))


def _batches(
    job: Sweep, layout: _Layout, units: int, stretch: int, lanes: int, groups: int
) -> Iterator[Ints]:
    """Yield the places of each tile's lanes, as `transfer` describes them."""
    # Many tiles at a time: between two tiles, each NumPy call finds its code out of cache.
    many = lanes * groups * max(1, 4096 // groups)
    for unit in range(0, units, many):
        # Spare lanes repeat the last stretch.
        index = np.arange(unit, min(unit + many, units + -units % lanes)).reshape(-1, lanes)
        part, series = np.divmod(np.minimum(index, units - 1), layout.series)
        starts = job.start + part * stretch
        columns = *np.divmod(series, layout.stride), starts, (starts - job.origin) // job.unit
        places = np.stack(columns, axis=1)
        for group in range(0, len(places), groups):
            yield places[group : group + groups]


def _on_threads(worker: Callable[[Scratch], None], count: int) -> None:
    def quiet() -> None:
        # Invalid pairs and unused rows pass through the arithmetic as NaN.
        with np.errstate(all="ignore"), thread_scratch() as scratch:
            worker(scratch)

    if count <= 1:
        quiet()
        return
    with ThreadPoolExecutor(count - 1) as pool:
        others = []
        # Once the main thread has ended, Python starts no pool: this thread then does it all.
        with suppress(RuntimeError):
            for _ in range(count - 1):
                others.append(pool.submit(quiet))
        quiet()
        for other in others:
            other.result()


def _chain(sums: Floats, edges: range) -> None:
    """Continue running sums, which restart at each edge along axis 1, across the edges."""
    for edge in edges:
        carry, part = sums[:, edge - 1 : edge], sums[:, edge : edge + edges.step]
        part += np.nan_to_num(carry)
        np.copyto(part, carry, where=np.isnan(part))
