"""Squared second differences χ² at the lags k, 2k, 4k, …."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import Vector, fill, load, store, where
from xhurst.engine.tiles import Tile, delayed, with_lanes

KINDS = ("path", "price", "noise")
_EPS = float(np.finfo(np.float64).eps)
# A stretch filled by a straight line bends by less than this share of its rise.
_STRAIGHT = 1e-9


class Source(NamedTuple):
    """What `square_at` works from: a path, noise (no `floor`), or squares already formed."""

    x: Floats
    scale: int
    eps: float = 0.0  # the rounding error of a sample, relative to its size
    floor: float | None = None  # and the absolute rounding error of an increment
    squares: Floats | None = None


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
            _path_squares(self._path(tile), out)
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
            return Source(tile.x, self.scale, squares=self.squares(tile, count))
        if self.kind == "noise":
            return Source(tile.x, self.scale, self.eps)
        return self._path(tile)

    def _path(self, tile: Tile) -> Source:
        if self.kind == "path":
            return Source(tile.x, self.scale, self.eps, floor=0.0)
        # The rounding of a price is relative, so in its logarithm it is absolute.
        return Source(np.log(tile.x, out=tile.x), self.scale, _EPS, floor=4 * self.eps)


@inline
def square_at(source: Source, g: int, t: int, octave: int) -> Vector:
    """Return χ² at the lag scale · 2^octave, at a row that is at least its reach from the top."""
    return _square_at(source, source.floor, source.squares, g, t, octave)


@inline
def _square_at(
    source: Source, floor: float | None, squares: Floats | None, g: int, t: int, octave: int
) -> Vector:
    # numba compiles only the branch that these arguments' types select.
    if squares is not None:
        return load(squares, (octave, g, t))
    x, eps = source.x, source.eps
    if floor is not None:
        return _path_square(x, g, t, source.scale << octave, eps, floor)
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


@kernel
def _path_squares(source: Source, out: Floats) -> None:
    x = source.x
    missing = fill(load(x, (0, 0)), np.nan)
    for g in range(x.shape[0]):
        # In strips, so that the samples are still in the nearest cache for the next lag.
        for top in range(0, x.shape[1], 128):
            for i in range(len(out)):
                lag, stop = source.scale << i, min(top + 128, x.shape[1])
                for t in range(top, min(2 * lag, stop)):
                    store(out, (i, g, t), missing)
                for t in range(max(top, 2 * lag), stop):
                    store(out, (i, g, t), square_at(source, g, t, i))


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
