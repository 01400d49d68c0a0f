"""Copy between an array of any layout and a tile, whose lanes are series and rows are times.

The array is flat here, and stands for the shape (outer, length, stride). `places` has the shape
(group, 4, lane), and holds each lane's outer and inner index, the position of its first wanted
row, and the index of that row's result.
"""

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import (
    LANES,
    LINE,
    Vector,
    fence,
    load,
    load_run,
    prefetch,
    store,
    store_line,
    transpose,
)

OUTER, INNER, START, RESULT = range(4)
# With time first, each row is far from the last, so the processor does not fetch it unasked.
_AHEAD = 64
_STRIP = 32
_UNCACHED = 1 << 22  # bytes of results from which they will have left the cache anyway


@kernel
def _locate(
    places: Ints, column: np.int64, shift: int | np.int64, stride: int, length: int
) -> tuple[Ints, Ints]:
    """Return where each lane's series starts in the flat array, and its sample in row 0.

    Constants come as `np.int64`: for each plain one, numba would compile this anew.
    """
    groups, _, lanes = places.shape
    base, first = np.empty((groups, lanes), np.int64), np.empty((groups, lanes), np.int64)
    for g in range(groups):
        for lane in range(lanes):
            base[g, lane] = places[g, OUTER, lane] * length * stride + places[g, INNER, lane]
            first[g, lane] = places[g, column, lane] - shift
    return base, first


@inline
def _fast_rows(
    base: Ints, first: Ints, g: int, stride: int, length: int, rows: int
) -> tuple[int, int]:
    """Return the rows of a group that can move as whole vectors."""
    low, high = 0, rows if base.shape[1] == LANES else 0
    for lane in range(base.shape[1]):
        low, high = max(low, -first[g, lane]), min(high, length - first[g, lane])
        if stride > 1 and (base[g, lane] != base[g, 0] + lane or first[g, lane] != first[g, 0]):
            high = 0
    if high <= low:
        return 0, 0
    return low, high - ((high - low) % LANES if stride == 1 else 0)


@inline
def _starts(base: Ints, first: Ints, g: int) -> tuple[int, ...]:
    return (
        base[g, 0] + first[g, 0], base[g, 1] + first[g, 1], base[g, 2] + first[g, 2],
        base[g, 3] + first[g, 3], base[g, 4] + first[g, 4], base[g, 5] + first[g, 5],
        base[g, 6] + first[g, 6], base[g, 7] + first[g, 7],
    )  # fmt: skip


@inline
def _square(flat: Floats, at: tuple[int, ...], t: int) -> Vector:
    """Read eight runs of eight elements, from at + t on, and transpose them."""
    return transpose((
        load_run(flat, (at[0] + t,)), load_run(flat, (at[1] + t,)), load_run(flat, (at[2] + t,)),
        load_run(flat, (at[3] + t,)), load_run(flat, (at[4] + t,)), load_run(flat, (at[5] + t,)),
        load_run(flat, (at[6] + t,)), load_run(flat, (at[7] + t,)),
    ))  # fmt: skip


@kernel
def gather(
    flat: Floats, stride: int, length: int, places: Ints, shift: int, tile: Floats, blank: bool
) -> None:
    """Fill the tile. Rows beyond the array become NaN if `blank`, and are otherwise left."""
    base, first = _locate(places, np.int64(START), shift, stride, length)
    groups, rows, lanes = tile.shape
    strip = _STRIP if stride > 1 else rows
    for top in range(0, rows, strip):
        for g in range(groups):
            low, high = _fast_rows(base, first, g, stride, length, rows)
            if stride > 1:
                for t in range(max(low, top), min(high, top + strip)):
                    i = base[g, 0] + (first[g, 0] + t) * stride
                    prefetch(flat, (i + LANES - 1 + _AHEAD * stride,))
                    store(tile, (g, t), load_run(flat, (i,)))
            elif high:
                at = _starts(base, first, g)
                for t in range(low, high, LANES):
                    square = _square(flat, at, t)
                    for row in range(LANES):
                        store(tile, (g, t + row), square[row])
            for start, stop in (0, low), (high, rows):
                start, stop = max(start, top), min(stop, top + strip)
                for t in range(start, stop if blank else start):
                    for lane in range(lanes):
                        tile[g, t, lane] = np.nan
                for lane in range(lanes if start < stop else 0):
                    origin = first[g, lane]
                    for t in range(max(start, -origin), min(stop, length - origin)):
                        tile[g, t, lane] = flat[base[g, lane] + (origin + t) * stride]


@kernel
def scatter(
    flat: Floats,
    stride: int,
    length: int,
    places: Ints,
    tile: Floats,
    skip: int,
    rows: int,
    step: int,
) -> None:
    """Write `rows` rows of the tile, from row `skip` on: of the samples, every `step`-th."""
    base, first = _locate(places, np.int64(RESULT), np.int64(0), stride, length)
    groups, _, lanes = tile.shape
    strip = _STRIP if stride > 1 and step == 1 else rows
    lines = flat.itemsize * LANES == LINE and stride % LANES == 0 and flat.nbytes >= _UNCACHED
    address = np.int64(flat.ctypes.data)
    for top in range(0, rows, strip):
        for g in range(groups):
            low, high = _fast_rows(base, first, g, stride, length, rows if step == 1 else 0)
            if lines and (address + base[g, 0] * flat.itemsize) % LINE == 0:
                for t in range(max(low, top), min(high, top + strip)):
                    i = base[g, 0] + (first[g, 0] + t) * stride
                    store_line(flat, (i,), load(tile, (g, skip + t)))
            elif stride > 1:
                for t in range(max(low, top), min(high, top + strip)):
                    i = base[g, 0] + (first[g, 0] + t) * stride
                    prefetch(flat, (i + LANES - 1 + _AHEAD * stride,))
                    store(flat, (i,), load(tile, (g, skip + t)))
            elif high:
                at = _starts(base, first, g)
                for t in range(low, high, LANES):
                    r = skip + t
                    square = transpose((
                        load(tile, (g, r)), load(tile, (g, r + 1)), load(tile, (g, r + 2)),
                        load(tile, (g, r + 3)), load(tile, (g, r + 4)), load(tile, (g, r + 5)),
                        load(tile, (g, r + 6)), load(tile, (g, r + 7)),
                    ))  # fmt: skip
                    for lane in range(LANES):
                        store(flat, (at[lane] + t,), square[lane])
            for start, stop in (0, low), (high, rows):
                start, stop = max(start, top), min(stop, top + strip)
                for lane in range(lanes if start < stop else 0):
                    origin = first[g, lane]
                    begin = max(0, -(-(origin + start) // step))
                    for i in range(begin, min(length, -(-(origin + stop) // step))):
                        flat[base[g, lane] + i * stride] = tile[g, skip + i * step - origin, lane]
    fence()


@kernel
def scatter_stack(
    flats: Floats, stride: int, length: int, places: Ints, tiles: Floats, rows: tuple[int, int, int]
) -> None:
    """Do `scatter` for each of many small fields, where a call from Python would take longer."""
    for field in range(len(flats)):
        scatter(flats[field], stride, length, places, tiles[field], rows[0], rows[1], rows[2])
