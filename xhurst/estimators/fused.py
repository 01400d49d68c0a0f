"""The default local estimate in one pass: increments, window sums, logarithm and clipping.

It walks the blocks as `windows` does, but takes three sums at once and never stores them.
"""

import math

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import Vector, cascade, dot, fill, load, repeat, store, where
from xhurst.engine.simd_math import ATANH, clamp, finite
from xhurst.engine.tiles import Tile
from xhurst.engine.windows import Coefficients, Window, coefficients
from xhurst.estimators.increments import Increments, Source, pair, square_at


def clipped_ratio(tile: Tile, increments: Increments, window: Window, min_periods: int) -> Floats:
    """Return the ratio estimate of degree 0 for a window of one piece."""
    (piece,), reach = window.pieces, increments.first
    ring = tile.scratch("ring", (piece[1], 3, *tile.x.shape[2:]))
    # In place of the samples, if the window's front is far enough ahead not to need them again.
    out = tile.x if window.last >= reach else tile.like("H")
    weights = coefficients(window, piece, 1, 0)
    _ratio(increments.source(tile), reach, *piece, *weights, *tile.span, min_periods, ring, out)
    return out


@kernel
def _ratio(
    source: Source,
    reach: int,
    offset: int,
    length: int,
    backward: Coefficients,
    forward: Coefficients,
    start: int,
    stop: int,
    position: int,
    min_periods: int,
    ring: Floats,
    out: Floats,
) -> None:
    """The ring holds a block's pairs, then its suffix sums, then the pairs of the next block."""
    x = source[0]
    zero, begin = fill(load(x, (0, 0)), 0.0), start - (position + start + offset) % length
    for g in range(x.shape[0]):
        for r in range(start - begin, length):
            _keep(ring, r, _pair_at(source, reach, g, begin + offset + r, zero))
        for top in range(begin, stop, length):
            low, high = max(start - top, 0), min(stop - top, length)
            sums = repeat(zero, backward), repeat(zero, backward), zero
            for r in range(length - 1, low - 1, -1):
                sums = _add(sums, (load(ring, (r, 0)), load(ring, (r, 1)), load(ring, (r, 2))))
                fine, coarse = dot(sums[0], backward, zero), dot(sums[1], backward, zero)
                _keep(ring, r, (fine, coarse, sums[2] - min_periods))
            sums = repeat(zero, forward), repeat(zero, forward), zero
            for r in range(high):
                if r >= low:
                    phi1 = dot(sums[0], forward, load(ring, (r, 0)))
                    phi2 = dot(sums[1], forward, load(ring, (r, 1)))
                    good = (sums[2] + load(ring, (r, 2)) >= 0.0) & finite(load(x, (g, top + r)))
                    z = (phi2 - 2.0 * phi1) / (phi2 + 2.0 * phi1)
                    store(out, (g, top + r), where(good, z, math.nan))
                new = _pair_at(source, reach, g, top + offset + length + r, zero)
                _keep(ring, r, new)
                sums = _add(sums, new)
            # A loop of its own: the processor can then overlap more of these long chains.
            for t in range(top + low, top + high):
                store(out, (g, t), _hurst(load(out, (g, t))))


@inline
def _pair_at(source: Source, reach: int, g: int, t: int, zero: Vector) -> Vector:
    if reach <= t < source[0].shape[1]:
        return pair(square_at(source, g, t, 0), square_at(source, g, t, 1))
    return zero, zero, zero


@inline
def _keep(ring: Floats, r: int, three: Vector) -> None:
    store(ring, (r, 0), three[0])
    store(ring, (r, 1), three[1])
    store(ring, (r, 2), three[2])


@inline
def _add(sums: Vector, new: Vector) -> Vector:
    return cascade(sums[0], new[0]), cascade(sums[1], new[1]), sums[2] + new[2]


@inline
def _hurst(z: Vector) -> Vector:
    """Return ½ log₂(φ₂/φ₁) = ½ + atanh(z) / ln 2, clipped: H in [0, 1] is |z| ≤ ⅓."""
    y = z * z
    y2, even, odd = y * y, fill(z, ATANH[-2]), fill(z, ATANH[-1])
    for i in range(len(ATANH) - 4, -1, -2):
        even, odd = even * y2 + ATANH[i], odd * y2 + ATANH[i + 1]
    return clamp(0.5 + z * (even + odd * y), 0.0, 1.0)
