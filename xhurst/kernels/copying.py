"""Twins of `engine/copying.py`. With time last, eight series are transposed in registers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst._types import Floats, Ints
from xhurst.kernels.compiling import inline, kernel
from xhurst.kernels.lanes import CACHE_LINE, LANES, aligned, contiguous, in_lanes
from xhurst.kernels.simd import (
    Vector,
    fence,
    fill,
    finite,
    load,
    load_run,
    prefetch,
    store,
    store_line,
    transpose,
    where,
)

# With time first, each row is far from the last, so the processor does not fetch it unasked.
_PREFETCH_ROWS = 64
_STRIP_ROWS = 32  # all groups are copied for so many rows at a time, while those are in cache
_UNCACHED_BYTES = 1 << 22  # results of this size leave the cache anyway, so writes bypass it


def gather(pieces: Sequence[tuple[int, Floats]], series: Ints, starts: Ints, count: int) -> Floats:
    x, low, high = aligned((count, len(series))), starts.item(0), starts.item(-1) + count
    for i, (position, values) in enumerate(pieces):
        if i == 0 or (low < position + values.shape[1] and position < high):
            values = values.view()
            values.flags.writeable = False  # so that one compiled kernel serves all input
            _gather(values, series, starts - position, x, i == 0)
    return x


def scatter(fields: NDArray[Any], out: NDArray[Any], series: Ints, starts: Ints) -> None:
    _scatter(contiguous(fields), out, series, starts)


def running_sum(fields: Floats) -> Floats:
    out = aligned(fields.shape)
    _running_sum(in_lanes(fields), in_lanes(out))
    return out


@kernel
def _origins(series: Ints, length: int, inner: int) -> Ints:
    """Return where each series begins in the flattened data."""
    origins = np.empty(len(series), np.int64)
    for column, index in enumerate(series):
        origins[column] = index // inner * length * inner + index % inner
    return origins


@inline
def _vector_rows(
    origins: Ints, starts: Ints, column: int, inner: int, length: int, rows: int
) -> tuple[int, int]:
    """Return the rows in which the eight columns from one on can move as whole vectors."""
    if column + LANES > len(origins):
        return 0, 0
    low, high = 0, rows
    for c in range(column, column + LANES):
        low, high = max(low, -starts[c]), min(high, length - starts[c])
        adjacent = origins[c] == origins[column] + c - column and starts[c] == starts[column]
        if inner > 1 and not adjacent:
            high = 0
    if high <= low:
        return 0, 0
    return low, high - ((high - low) % LANES if inner == 1 else 0)


@inline
def _first_samples(origins: Ints, starts: Ints, c: int) -> tuple[int, ...]:
    return (
        origins[c] + starts[c], origins[c + 1] + starts[c + 1], origins[c + 2] + starts[c + 2],
        origins[c + 3] + starts[c + 3], origins[c + 4] + starts[c + 4],
        origins[c + 5] + starts[c + 5], origins[c + 6] + starts[c + 6],
        origins[c + 7] + starts[c + 7],
    )  # fmt: skip


@inline
def _transposed(flat: Floats, at: tuple[int, ...], t: int) -> Vector:
    """Read eight runs of eight elements, from at + t on, and transpose them."""
    return transpose((
        load_run(flat, (at[0] + t,)), load_run(flat, (at[1] + t,)), load_run(flat, (at[2] + t,)),
        load_run(flat, (at[3] + t,)), load_run(flat, (at[4] + t,)), load_run(flat, (at[5] + t,)),
        load_run(flat, (at[6] + t,)), load_run(flat, (at[7] + t,)),
    ))  # fmt: skip


@kernel
def _gather(values: Floats, series: Ints, starts: Ints, x: Floats, blank: bool) -> None:
    """Rows beyond the values become NaN if `blank`, and are otherwise left as they are."""
    (_, length, inner), (rows, columns), flat = values.shape, x.shape, values.reshape(-1)
    origins, strip = _origins(series, length, inner), _STRIP_ROWS if inner > 1 else rows
    for top in range(0, rows, strip):
        for column in range(0, columns, LANES):
            low, high = _vector_rows(origins, starts, column, inner, length, rows)
            if inner > 1:
                for t in range(max(low, top), min(high, top + strip)):
                    i = origins[column] + (starts[column] + t) * inner
                    prefetch(flat, (i + LANES - 1 + _PREFETCH_ROWS * inner,))
                    store(x, (t, column), load_run(flat, (i,)))
            elif high:
                at = _first_samples(origins, starts, column)
                for t in range(low, high, LANES):
                    square = _transposed(flat, at, t)
                    for row in range(LANES):
                        store(x, (t + row, column), square[row])
            for start, stop in (0, low), (high, rows):
                start, stop = max(start, top), min(stop, top + strip)
                for c in range(column, min(column + LANES, columns) if start < stop else 0):
                    for t in range(start, stop if blank else start):
                        x[t, c] = np.nan
                    for t in range(max(start, -starts[c]), min(stop, length - starts[c])):
                        x[t, c] = flat[origins[c] + (starts[c] + t) * inner]


@kernel
def _scatter(fields: Floats, out: NDArray[Any], series: Ints, starts: Ints) -> None:
    (_, _, length, inner), (_, rows, columns) = out.shape, fields.shape
    origins, strip = _origins(series, length, inner), _STRIP_ROWS if inner > 1 else rows
    for field in range(len(fields)):
        y, flat = fields[field], out[field].reshape(-1)
        whole_lines = flat.itemsize * LANES == CACHE_LINE and inner % LANES == 0
        bypass, address = whole_lines and flat.nbytes >= _UNCACHED_BYTES, np.int64(flat.ctypes.data)
        for top in range(0, rows, strip):
            for column in range(0, columns, LANES):
                low, high = _vector_rows(origins, starts, column, inner, length, rows)
                first = origins[column] + starts[column] * inner
                if bypass and (address + first * flat.itemsize) % CACHE_LINE == 0:
                    for t in range(max(low, top), min(high, top + strip)):
                        store_line(flat, (first + t * inner,), load_run(y, (t, column)))
                elif inner > 1:
                    for t in range(max(low, top), min(high, top + strip)):
                        prefetch(flat, (first + (t + _PREFETCH_ROWS) * inner + LANES - 1,))
                        store(flat, (first + t * inner,), load_run(y, (t, column)))
                elif high:
                    at, n = _first_samples(origins, starts, column), columns
                    own, rows_at = y.reshape(-1), (0, n, 2 * n, 3 * n, 4 * n, 5 * n, 6 * n, 7 * n)
                    for t in range(low, high, LANES):
                        square = _transposed(own, rows_at, t * n + column)
                        for lane in range(LANES):
                            store(flat, (at[lane] + t,), square[lane])
                for start, stop in (0, low), (high, rows):
                    start, stop = max(start, top), min(stop, top + strip)
                    for c in range(column, min(column + LANES, columns) if start < stop else 0):
                        for t in range(start, min(stop, length - starts[c])):
                            flat[origins[c] + (starts[c] + t) * inner] = y[t, c]
    fence()


@kernel
def _running_sum(fields: Floats, out: Floats) -> None:
    zero = fill(load(fields, (0, 0, 0)), 0.0)
    for field in range(len(fields)):
        for g in range(fields.shape[2]):
            total, started = zero, zero > 0.0
            for t in range(fields.shape[1]):
                term = load(fields, (field, t, g))
                total, started = total + where(finite(term), term, 0.0), started | finite(term)
                store(out, (field, t, g), where(started, total, math.nan))
