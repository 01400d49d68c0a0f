"""Several window sums at once inside a kernel, for terms that are formed as the window moves.

It is the scheme of `engine/running.py`. A channel is one of the sums.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from xhurst._types import Floats
from xhurst.kernels.channels import accumulate, combine, read_row, repeated, write_row, zeros
from xhurst.kernels.compiling import inline
from xhurst.kernels.lanes import LANES, aligned
from xhurst.kernels.simd import fill, load

if TYPE_CHECKING:
    from xhurst.engine.blocks import Rows
    from xhurst.engine.windows import Piece


class Route(NamedTuple):
    """The windows that begin at the rows t + offset, for t from start to stop."""

    offset: int
    start: int
    stop: int
    position: int  # of row 0 in the series
    groups: int
    backward: tuple[tuple[float, ...], ...]  # for each channel
    forward: tuple[tuple[float, ...], ...]
    ring: Floats  # (row of a tile, channel, lane)


def route(x: Floats, channels: Sequence["Piece"], position: int, start: int, stop: int) -> Route:
    """Lay windows over some rows of an array in lanes. All channels have the same offsets."""
    (offset, *_), (length, *_), backward, forward = zip(*channels, strict=True)
    ring = aligned((length, len(channels), LANES) if x.ndim == 3 else (length, len(channels)))
    return Route(offset, start, stop, position, x.shape[1], backward, forward, ring)


def route_over(rows: "Rows", x: Floats, channels: Sequence["Piece"]) -> Route:
    """Do `route` from the first wanted row of a block to the last."""
    return route(x, channels, rows.position, rows.wanted[0], rows.wanted[-1] + 1)


@inline
def _do_nothing(job: Any, g: int, start: int, stop: int) -> None:
    pass


def walker(
    read: Callable[..., Any], emit: Callable[..., None], finish: Callable[..., None] = _do_nothing
) -> Callable[[Any, Route], None]:
    """Return a function for a kernel to call, made of three `inline` functions of its job.

    `read(job, t, g, zero)` gives a vector for each channel at any row t, also beyond the block.
    `emit(job, t, g, sums)` takes their weighted sums over the window at t.
    `finish(job, g, start, stop)` follows each run of rows, while they are still in cache.
    """

    @inline
    def walk(job: Any, way: Route) -> None:
        # Row r of the ring holds in turn a term of a tile, the sum from there to the tile's end,
        # and a term of the next tile. At t = top, the window is exactly one tile.
        ring, length, offset = way.ring, len(way.ring), way.offset
        zero = fill(load(ring, (0, 0)), 0.0)
        begin = way.start - (way.position + way.start + offset) % length
        for g in range(way.groups):
            for r in range(way.start - begin, length):
                write_row(ring, r, read(job, begin + offset + r, g, zero))
            for top in range(begin, way.stop, length):
                low, high = max(way.start - top, 0), min(way.stop - top, length)
                sums, none = zeros(zero, way.backward), repeated(zero, way.backward)
                for r in range(length - 1, low - 1, -1):
                    sums = accumulate(sums, read_row(ring, r, none))
                    write_row(ring, r, combine(sums, way.backward, none))
                sums = zeros(zero, way.forward)
                for r in range(high):
                    if r >= low:
                        emit(job, top + r, g, combine(sums, way.forward, read_row(ring, r, none)))
                    new = read(job, top + offset + length + r, g, zero)
                    write_row(ring, r, new)
                    sums = accumulate(sums, new)
                finish(job, g, top + low, top + high)

    return walk
