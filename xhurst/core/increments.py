"""Squared second differences χ² at several lags, and the pairs that they form."""

import math
from dataclasses import dataclass

import numpy as np

from xhurst.core.arrays import Bools, Floats, Ints
from xhurst.core.jit import inline, kernel
from xhurst.core.simd import Vector, fill, load, store, where
from xhurst.core.tiles import Tile, with_lanes

KINDS = ("path", "price", "noise")
_EPS = float(np.finfo(np.float64).eps)
# A stretch filled by a straight line bends by less than this share of its rise.
_STRAIGHT = 1e-9


@dataclass(frozen=True, eq=False)
class Increments:
    """How samples become increments. `breaks` holds the first position after each gap."""

    kind: str
    scale: int
    breaks: Ints
    eps: float

    @property
    def first(self) -> int:
        """The position of the first pair, which is also how far back a pair reaches."""
        return self.reach(2 * self.scale)

    def reach(self, lag: int) -> int:
        """Return how far back an increment reaches from its last sample."""
        return 2 * lag - (self.kind == "noise")

    def squares(self, tile: Tile, count: int = 2) -> Floats:
        """Return χ² at the lags scale · (1, 2, 4, …): NaN where it is missing or spans a gap.

        Prices in the tile are replaced by their logarithms.
        """
        x, out = tile.x, tile.like("squares", count)
        lags = [self.scale << i for i in range(count)]
        if self.kind == "noise":
            sums, sizes = x, x
            if self.scale > 1:
                sums, sizes = _box(x, self.scale), _box(abs(x), self.scale)
            for lag, square in zip(lags, out, strict=True):
                doubled = tile.like(f"sums{lag // self.scale % 3}", 2)
                _noise_squares(sums, sizes, lag, self.eps, square, doubled)
                sums, sizes = doubled
        elif self.kind == "price":
            # The rounding of a price is relative, so in its logarithm it is absolute.
            _path_squares(np.log(x, out=x), self.scale, _EPS, 4 * self.eps, out)
        else:
            _path_squares(x, self.scale, self.eps, 0.0, out)
        if self.breaks.size:
            following = np.searchsorted(self.breaks, tile.first)
            for lag, square in zip(lags, out, strict=True):
                _cut(with_lanes(square), tile.first, self.breaks, following, self.reach(lag))
        return out


@inline
def pair(fine: Vector, coarse: Vector) -> tuple[Vector, Vector, Vector]:
    """Return χ², χ̃² and a weight of 1 for a valid pair, and three zeros for any other."""
    both = fine + coarse
    valid = (both > 0.0) & (both < math.inf)
    return where(valid, fine, 0.0), where(valid, coarse, 0.0), where(valid, 1.0, 0.0)


@kernel
def pairs(squares: Floats, out: Floats) -> Floats:
    """Apply `pair` to a tile's first two lags, into three arrays."""
    for g in range(squares.shape[1]):
        for t in range(squares.shape[2]):
            parts = pair(load(squares, (0, g, t)), load(squares, (1, g, t)))
            for i in range(3):
                store(out, (i, g, t), parts[i])
    return out


def flat(squares: Floats) -> Bools:
    """Tell where both increments of a pair are zero."""
    return squares[0] + squares[1] == 0


def log_terms(valid_pairs: Floats) -> tuple[Floats, Floats]:
    """Return ½ log₂(χ̃²/χ²) and its weight: both are 0 where a pair is invalid or holds a zero."""
    terms = 0.5 * np.log2(valid_pairs[1] / valid_pairs[0])
    usable = np.isfinite(terms)
    return np.where(usable, terms, 0.0), usable.astype(float)


@kernel
def _path_squares(x: Floats, scale: int, eps: float, floor: float, out: Floats) -> None:
    missing = fill(load(x, (0, 0)), np.nan)
    for g in range(x.shape[0]):
        # In strips, so that the samples are still in the nearest cache for the next lag.
        for top in range(0, x.shape[1], 128):
            for i in range(len(out)):
                lag, stop = scale << i, min(top + 128, x.shape[1])
                for t in range(top, min(2 * lag, stop)):
                    store(out, (i, g, t), missing)
                for t in range(max(top, 2 * lag), stop):
                    a, b, c = load(x, (g, t)), load(x, (g, t - lag)), load(x, (g, t - 2 * lag))
                    chi = (a - b) - (b - c)
                    rounding = eps * (abs(a) + 2.0 * abs(b) + abs(c)) + floor
                    zero = (abs(chi) <= rounding) | (abs(chi) < _STRAIGHT * abs(a - c))
                    # An infinite sample gives ∞ · 0, which is NaN.
                    store(out, (i, g, t), chi * where(zero, 0.0, chi))


@kernel
def _noise_squares(
    sums: Floats, sizes: Floats, lag: int, eps: float, out: Floats, doubled: Floats
) -> None:
    """From sums of x and of |x| over `lag` samples, get χ², and the sums over twice as many."""
    missing = fill(load(sums, (0, 0)), np.nan)
    for g in range(sums.shape[0]):
        for t in range(sums.shape[1]):
            a, b, size = load(sums, (g, t)), missing, missing
            if t >= lag:
                b = load(sums, (g, t - lag))
                size = abs(load(sizes, (g, t))) + abs(load(sizes, (g, t - lag)))
            chi = a - b
            store(out, (g, t), chi * where(abs(chi) <= eps * size, 0.0, chi))
            store(doubled, (0, g, t), a + b)
            store(doubled, (1, g, t), size)


def delayed(y: Floats, rows: int, blank: float = np.nan) -> Floats:
    """Move an array along axis 1, later for positive `rows` and earlier for negative."""
    out, kept = np.full_like(y, blank), max(0, y.shape[1] - abs(rows))
    source, target = max(0, -rows), max(0, rows)
    out[:, target : target + kept] = y[:, source : source + kept]
    return out


def _box(x: Floats, length: int) -> Floats:
    """Sum the last `length` rows by doubling: a running sum would spread a missing value."""
    if length == 1:
        return x
    half = _box(x, length // 2)
    total = half + delayed(half, length // 2)
    return total + delayed(x, length - 1) if length % 2 else total


@kernel
def _cut(square: Floats, first: Ints, breaks: Ints, following: Ints, reach: int) -> None:
    groups, rows, lanes = square.shape
    for g in range(groups):
        for lane in range(lanes):
            done = 0
            for i in range(following[g, lane], len(breaks)):
                row = breaks[i] - first[g, lane]
                if row >= rows:
                    break
                for t in range(max(row, done), min(row + reach, rows)):
                    square[g, t, lane] = np.nan
                done = row + reach
