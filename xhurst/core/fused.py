"""The default local estimate in one pass: pairs, window sums, logarithm and clipping.

It walks the blocks as `windows` does, but takes three sums at once and never stores them.
"""

import math

from xhurst.core.arrays import Floats
from xhurst.core.increments import pair
from xhurst.core.jit import kernel
from xhurst.core.simd import cascade, dot, fill, load, repeat, store, where
from xhurst.core.simd_math import clamp, half_log2
from xhurst.core.tiles import Tile
from xhurst.core.windows import Coefficients, Window, coefficients


def clipped_ratio(tile: Tile, squares: Floats, window: Window, min_periods: int) -> Floats:
    """Return the ratio estimate of degree 0 for a window of one piece, in place of the samples."""
    (piece,) = window.pieces
    suffix = tile.scratch("suffix", (min(piece[1], tile.rows), 3, *tile.x.shape[2:]))
    place = tile.skip, tile.skip + tile.rows, int(tile.first[0, 0])
    _ratio(squares, *piece, *coefficients(window, piece, 1, 0), *place, min_periods, suffix, tile.x)
    return tile.x


@kernel
def _ratio(
    squares: Floats,
    offset: int,
    length: int,
    backward: Coefficients,
    forward: Coefficients,
    start: int,
    stop: int,
    position: int,
    min_periods: int,
    suffix: Floats,
    x: Floats,
) -> None:
    rows, zero = x.shape[1], fill(load(x, (0, 0)), 0.0)
    for g in range(x.shape[0]):
        for top in range(start - (position + start + offset) % length, stop, length):
            low = max(top, start)
            fine, coarse, count = repeat(zero, backward), repeat(zero, backward), zero
            for t in range(top + length - 1, low - 1, -1):
                i, a, b, c = t + offset, zero, zero, zero
                if 0 <= i < rows:
                    a, b, c = pair(load(squares, (0, g, i)), load(squares, (1, g, i)))
                fine, coarse, count = cascade(fine, a), cascade(coarse, b), count + c
                if t < stop:
                    store(suffix, (t - low, 0), dot(fine, backward, zero))
                    store(suffix, (t - low, 1), dot(coarse, backward, zero))
                    store(suffix, (t - low, 2), count)
            fine, coarse, count = repeat(zero, forward), repeat(zero, forward), zero
            for t in range(top, min(top + length, stop)):
                i, a, b, c = t + offset + length - 1, zero, zero, zero
                if t > top and 0 <= i < rows:
                    a, b, c = pair(load(squares, (0, g, i)), load(squares, (1, g, i)))
                fine, coarse, count = cascade(fine, a), cascade(coarse, b), count + c
                if t >= start:
                    phi1 = dot(fine, forward, load(suffix, (t - low, 0)))
                    phi2 = dot(coarse, forward, load(suffix, (t - low, 1)))
                    enough = count + load(suffix, (t - low, 2)) >= min_periods
                    good = enough & (abs(load(x, (g, t))) < math.inf) & (phi1 + phi2 < math.inf)
                    store(x, (g, t), where(good, clamp(phi2 / phi1, 1.0, 4.0), math.nan))
            # A loop of its own: the processor can then overlap more of these long chains.
            for t in range(low, min(top + length, stop)):
                ratio = load(x, (g, t))
                inside = where(ratio > 1.0, half_log2(ratio), ratio - 1.0)
                store(x, (g, t), where(ratio >= 4.0, 1.0, inside))
