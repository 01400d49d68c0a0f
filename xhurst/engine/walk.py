"""The walk behind every window sum: given what to add and what to emit, it does the rest.

The rows are cut into blocks one window long, so a window is a suffix of one block and a prefix
of the next:

    blocks   |· · · · ▪ ▪ ▪|▪ ▪ ▪ ▪ · · ·|
                      ◄────|────────►
                  backward | forward

Over each part, q + 1 running sums in cascade give Σ C(r + q, q) · y, with r counted from the
window's edge, and any polynomial weight is a fixed combination of those. No sample is ever
subtracted again, so a spike leaves no trace outside its windows. Blocks are counted from the start
of the series, so sums are the same to the last bit however the series is chunked.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from xhurst.engine.arrays import Floats
from xhurst.engine.channels import accumulate, combine, keep, nothing, recall, zeros
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import fill, load, store
from xhurst.engine.tiles import Tile

Coefficients: TypeAlias = tuple[float, ...]


class Weights(NamedTuple):
    """A polynomial weight, in terms of the cascaded sums from either edge of the window."""

    backward: Coefficients
    forward: Coefficients


PLAIN = Weights((1.0,), (1.0,))


class Route(NamedTuple):
    """Windows of the rows from t + offset on, for t from start to stop, in each of the groups."""

    offset: int
    groups: int
    start: int
    stop: int
    position: int  # in the series, of row 0
    backward: tuple[Coefficients, ...]  # for each channel
    forward: tuple[Coefficients, ...]
    ring: Floats  # (row of a block, channel, lane)


def route(tile: Tile, offset: int, length: int, channels: Sequence[Weights]) -> Route:
    """Lay windows of a length over a tile's wanted rows, with a weight for each channel."""
    backward, forward = zip(*channels, strict=True)
    return Route(
        offset=offset,
        groups=len(tile.x),
        start=tile.skip,
        stop=tile.stop,
        position=tile.position,
        backward=backward,
        forward=forward,
        ring=tile.scratch("ring", (length, len(channels), *tile.x.shape[2:])),
    )


@inline
def _no_more(job: Any, g: int, start: int, stop: int) -> None:
    pass


def walker(
    read: Callable[..., Any], emit: Callable[..., None], finish: Callable[..., None] = _no_more
) -> Callable[[Any, Route], None]:
    """Return a walk for a kernel to call, made of three `inline` functions of the kernel's job.

    `read(job, g, t, zero)` gives a vector per channel at any row t, also beyond the tile.
    `emit(job, g, t, sums)` takes their weighted sums over the window at t; by then, all rows up
    to the window's last have been read. `finish(job, g, start, stop)` follows each run of rows.
    """

    @inline
    def walk(job: Any, way: Route) -> None:
        # Row r of the ring holds in turn a block's sample, the sum from it to the block's end, and
        # the next block's sample. At t = top, the window is exactly one block.
        ring, length, offset = way.ring, len(way.ring), way.offset
        zero = fill(load(ring, (0, 0)), 0.0)
        begin = way.start - (way.position + way.start + offset) % length
        for g in range(way.groups):
            for r in range(way.start - begin, length):
                keep(ring, r, read(job, g, begin + offset + r, zero))
            for top in range(begin, way.stop, length):
                low, high = max(way.start - top, 0), min(way.stop - top, length)
                sums, none = zeros(zero, way.backward), nothing(zero, way.backward)
                for r in range(length - 1, low - 1, -1):
                    sums = accumulate(sums, recall(ring, r, none))
                    keep(ring, r, combine(sums, way.backward, none))
                sums = zeros(zero, way.forward)
                for r in range(high):
                    if r >= low:
                        emit(job, g, top + r, combine(sums, way.forward, recall(ring, r, none)))
                    new = read(job, g, top + offset + length + r, zero)
                    keep(ring, r, new)
                    sums = accumulate(sums, new)
                finish(job, g, top + low, top + high)

    return walk


@kernel
def sum_array(
    y: Floats,
    offset: int,
    length: int,
    backward: Coefficients,
    forward: Coefficients,
    rows: tuple[int, int, int],
    add: bool,
    out: Floats,
) -> None:
    """Walk over an array that is already stored; `rows` is a Route's start, stop and position.

    It needs no ring, which would cost a quarter more time, and memory as long as the window.
    """
    (start, stop, position), zero = rows, fill(load(y, (0, 0)), 0.0)
    for g in range(y.shape[0]):
        for top in range(start - (position + start + offset) % length, stop, length):
            sums = zeros(zero, (backward,))
            for t in range(top + length - 1, max(top, start) - 1, -1):
                i = t + offset
                sums = accumulate(sums, (load(y, (g, i)) if 0 <= i < y.shape[1] else zero,))
                if t < stop:
                    (total,) = combine(sums, (backward,), (load(out, (g, t)) if add else zero,))
                    store(out, (g, t), total)
            sums = zeros(zero, (forward,))
            for t in range(top + 1, min(top + length, stop)):
                i = t + offset + length - 1
                sums = accumulate(sums, (load(y, (g, i)) if 0 <= i < y.shape[1] else zero,))
                if t >= start:
                    (total,) = combine(sums, (forward,), (load(out, (g, t)),))
                    store(out, (g, t), total)
