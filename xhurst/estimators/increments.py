"""Squared second differences χ² at several lags, and the pairs that they form."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import Vector, fill, load, store, where
from xhurst.engine.simd_math import HUGE
from xhurst.engine.tiles import Tile, with_lanes

KINDS = ("path", "price", "noise")
_EPS = float(np.finfo(np.float64).eps)
# A stretch filled by a straight line bends by less than this share of its rise.
_STRAIGHT = 1e-9
Source: TypeAlias = tuple[Floats, int, float, float | None, Floats | None]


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

    @property
    def direct(self) -> bool:
        """Whether kernels can form a pair straight from the samples."""
        return not self.breaks.size and (self.kind != "noise" or self.scale == 1)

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
        else:
            _path_squares(*self._path(tile), out)
        if self.breaks.size:
            following = np.searchsorted(self.breaks, tile.first)
            for lag, square in zip(lags, out, strict=True):
                _cut(with_lanes(square), tile.first, self.breaks, following, self.reach(lag))
        return out

    def source(self, tile: Tile, count: int = 2) -> Source:
        """Return what `square_at` needs for `count` lags.

        Where it can, it works from the samples alone: stored squares push a tile out of cache.
        """
        if not self.direct or (self.kind == "noise" and count > 2):
            return stored(tile, self.squares(tile, count), self.scale)
        if self.kind == "noise":
            return tile.x, 1, self.eps, None, None
        return *self._path(tile), None

    def pairs(self, tile: Tile, source: Source) -> Floats:
        """Return the three results of `pair` at every row, and χ² + χ̃² whether valid or not."""
        out = tile.like("pairs", 4)
        _pairs(source, self.first, out)
        return out

    def _path(self, tile: Tile) -> tuple[Floats, int, float, float]:
        """Return the path, the scale, and the relative and absolute size of rounding errors."""
        if self.kind == "path":
            return tile.x, self.scale, self.eps, 0.0
        # The rounding of a price is relative, so in its logarithm it is absolute.
        return np.log(tile.x, out=tile.x), self.scale, _EPS, 4 * self.eps


def stored(tile: Tile, squares: Floats, scale: int) -> Source:
    return tile.x, scale, 0.0, None, squares


@inline
def square_at(source: Source, g: int, t: int, octave: int) -> Vector:
    """Return χ² at the lag scale · 2^octave, at a row that is at least its reach from the top."""
    x, scale, eps, floor, squares = source
    return _square_at(x, scale << octave, eps, floor, squares, g, t, octave)


@inline
def _square_at(
    x: Floats,
    lag: int,
    eps: float,
    floor: float | None,
    squares: Floats | None,
    g: int,
    t: int,
    octave: int,
) -> Vector:
    # numba compiles only the branch that these arguments' types select.
    if squares is not None:
        return load(squares, (octave, g, t))
    if floor is not None:
        return _path_square(x, g, t, lag, eps, floor)
    a, b = load(x, (g, t)), load(x, (g, t - 1))
    if octave == 0:
        return _square(a - b, eps * (abs(a) + abs(b)))
    c, d = load(x, (g, t - 2)), load(x, (g, t - 3))
    return _square((a + b) - (c + d), eps * ((abs(a) + abs(b)) + (abs(c) + abs(d))))


@inline
def _square(chi: Vector, rounding: Vector) -> Vector:
    # An infinite sample gives ∞ · 0, which is NaN.
    return chi * where(abs(chi) <= rounding, 0.0, chi)


@inline
def _path_square(x: Floats, g: int, t: int, lag: int, eps: float, floor: float) -> Vector:
    a, b, c = load(x, (g, t)), load(x, (g, t - lag)), load(x, (g, t - 2 * lag))
    rounding, line = eps * (abs(a) + 2.0 * abs(b) + abs(c)) + floor, _STRAIGHT * abs(a - c)
    return _square((a - b) - (b - c), where(line > rounding, line, rounding))


@inline
def pair(fine: Vector, coarse: Vector) -> tuple[Vector, Vector, Vector]:
    """Return χ², χ̃² and a weight of 1 for a valid pair, and three zeros for any other."""
    both = fine + coarse
    valid = (both > 0.0) & (both < HUGE)
    return where(valid, fine, 0.0), where(valid, coarse, 0.0), where(valid, 1.0, 0.0)


@kernel
def _pairs(source: Source, reach: int, out: Floats) -> None:
    zero = fill(load(source[0], (0, 0)), 0.0)
    for g in range(out.shape[1]):
        for t in range(out.shape[2]):
            fine = coarse = zero + np.nan
            if t >= reach:
                fine, coarse = square_at(source, g, t, 0), square_at(source, g, t, 1)
            parts = pair(fine, coarse)
            for i in range(3):
                store(out, (i, g, t), parts[i])
            store(out, (3, g, t), fine + coarse)


def flat(pairs: Floats) -> Bools:
    """Tell where both increments of a pair are zero."""
    return pairs[3] == 0


def log_terms(pairs: Floats) -> tuple[Floats, Floats]:
    """Return ½ log₂(χ̃²/χ²) and its weight: both are 0 where a pair is invalid or holds a zero."""
    terms = 0.5 * np.log2(pairs[1] / pairs[0])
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
                    store(out, (i, g, t), _path_square(x, g, t, lag, eps, floor))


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
            store(out, (g, t), _square(a - b, eps * size))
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
