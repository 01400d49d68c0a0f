"""Twins of what the engine does in moving windows: the sum, the interpolation and the direct fit.

`walker` takes the same sums inside other kernels.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.kernels.compiling import inline, kernel
from xhurst.kernels.lanes import LANES, aligned, contiguous, in_lanes
from xhurst.kernels.simd import (
    accumulate,
    combine,
    fill,
    load,
    read_row,
    repeated,
    store,
    write_row,
    zeros,
)

if TYPE_CHECKING:
    from xhurst.engine.blocks import Rows
    from xhurst.engine.windows import Piece, Window

# Each length of a tuple is compiled anew, so coefficients are padded to one of a few.
_PADDED_LENGTHS = 1, 3, 4, 5, 9, 15


def moving_sum(y: Floats, piece: "Piece", position: int, start: int, stop: int) -> Floats:
    offset, length, backward, forward = piece
    padding = (0.0,) * next(n - len(forward) for n in _PADDED_LENGTHS if n >= len(forward))
    top, out = start - (position + start + offset) % length, aligned((stop - start, y.shape[1]))
    weights = backward + padding, forward + padding
    _moving_sum(in_lanes(y), start + offset, length, top - start, *weights, in_lanes(out))
    return out


def interpolate(values: Floats, places: range, shares: Floats) -> Floats:
    out = aligned((len(places), values.shape[1]))
    _interpolate(in_lanes(values), places.start, places.step, shares, in_lanes(out))
    return out


@kernel
def _moving_sum(
    y: Floats,
    offset: int,
    length: int,
    first_top: int,
    backward: tuple[float, ...],
    forward: tuple[float, ...],
    out: Floats,
) -> None:
    """The window of row t of `out` begins at row t + offset of y, and at each top it is a tile."""
    rows, zero = len(out), fill(load(y, (0, 0)), 0.0)
    for g in range(y.shape[1]):
        for top in range(first_top, rows, length):
            sums = zeros(zero, (backward,))
            for t in range(top + length - 1, max(top, 0) - 1, -1):
                i = t + offset
                sums = accumulate(sums, (load(y, (i, g)) if 0 <= i < len(y) else zero,))
                if t < rows:
                    store(out, (t, g), combine(sums, (backward,), (zero,))[0])
            sums = zeros(zero, (forward,))
            for t in range(top + 1, min(top + length, rows)):
                i = t + offset + length - 1
                sums = accumulate(sums, (load(y, (i, g)) if 0 <= i < len(y) else zero,))
                if t >= 0:
                    store(out, (t, g), combine(sums, (forward,), (load(out, (t, g)),))[0])


@kernel
def _interpolate(values: Floats, start: int, step: int, shares: Floats, out: Floats) -> None:
    cell, phase = divmod(start, len(shares))
    cells_per_step, phases_per_step = divmod(step, len(shares))
    for t in range(len(out)):
        for g in range(out.shape[1]):
            value = load(values, (cell, g))
            if shares[phase]:
                value += shares[phase] * (load(values, (cell + 1, g)) - value)
            store(out, (t, g), value)
        cell, phase = cell + cells_per_step, phase + phases_per_step
        if phase >= len(shares):
            cell, phase = cell + 1, phase - len(shares)


# The direct fit skips the rows that have no weight.


def direct_fit(
    window: "Window", weight: Floats, y: Floats, rows: Ints, columns: Ints, power: int
) -> Floats:
    weight, y = contiguous(weight), contiguous(y)
    points, offsets = np.array([rows, columns]), (window.first, int(window.centre))
    return _direct_fit(points, window.weights(), *offsets, window.degree, power, weight, y)


@kernel
def _direct_fit(
    points: Ints,
    shape: Floats,
    first: int,
    centre: int,
    degree: int,
    power: int,
    weight: Floats,
    y: Floats,
) -> Floats:
    size, out = len(shape), np.zeros(points.shape[1])
    offset, mass, total = np.empty(size), np.empty(size), np.empty(size)
    older, newer = np.empty(size), np.empty(size)
    for point in range(len(out)):
        t, column, count = points[0, point], points[1, point], 0
        for j in range(max(first, -t), min(first + size, len(y) - t)):
            mass[count] = shape[j - first] * weight[t + j, column]
            if mass[count] > 0:
                offset[count], older[count], newer[count], total[count] = j - centre, 0.0, 1.0, 0.0
                count += 1
        older_at_0, newer_at_0, older_norm = 0.0, 1.0, 1.0
        for _ in range(min(degree + 1, count)):
            norm, mean = 0.0, 0.0
            for i in range(count):
                norm += mass[i] * newer[i] ** 2
                mean += mass[i] * newer[i] ** 2 * offset[i]
            mean, ratio = mean / norm, norm / older_norm
            for i in range(count):
                total[i] += newer[i] * newer_at_0 / norm
                older[i], newer[i] = newer[i], (offset[i] - mean) * newer[i] - ratio * older[i]
            older_at_0, newer_at_0 = newer_at_0, -mean * newer_at_0 - ratio * older_at_0
            older_norm = norm
        for i in range(count):
            j = int(offset[i]) + centre
            w = shape[j - first] * total[i]
            out[point] += (w if power == 1 else w * w) * y[t + j, column]
    return out


# Several window sums at once, for terms that are formed as the window moves. It is the scheme of
# `moving_sum`. A channel is one of the sums.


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
