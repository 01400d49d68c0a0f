"""Squared second differences χ² at the lags k, 2k, 4k, …."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.simd import Vector, fill, load, store, where
from xhurst.engine.tiles import Tile, delayed, with_lanes
from xhurst.estimators import bridging

KINDS = ("path", "price", "noise")
_EPS = float(np.finfo(np.float64).eps)
# A stretch filled by a straight line bends by less than this share of its rise.
_STRAIGHT = 1e-9


class Allows(IntEnum):
    """How far from a power law a method lets the shortest lags be."""

    NOTHING = 0
    NUGGET = 1
    ANYTHING = 2


class Source(NamedTuple):
    """What `square_at` works from: a path, noise (no `floor`), or squares already formed."""

    x: Floats
    scale: int
    eps: float = 0.0  # the rounding error of a sample, relative to its size
    floor: float | None = None  # and the absolute rounding error of an increment
    squares: Floats | None = None


class Lag(NamedTuple):
    """Where `square_at` finds one lag's squares, and what bridging took off each."""

    source: Source
    octave: int
    sampling: Floats | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Increments:
    """How samples become increments. `breaks` holds the first position after each gap."""

    kind: str
    scale: int
    breaks: Ints
    eps: float
    bridge: bool = False  # whether the long increments of noise reach across missing samples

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

    def each_lag(self, tile: Tile, count: int, out: Floats | None = None) -> Iterator[Lag]:
        """Yield χ² at the lags scale · (1, 2, 4, …): NaN where it is missing or spans a gap.

        Each is valid only until the next, unless `out` is there to store them all.
        """
        path = None if self.kind == "noise" else self._path(tile, last=out is not None)
        if path and out is None and not self.breaks.size:
            yield from (Lag(path, octave) for octave in range(count))
            return
        sums = sizes = tile.x
        if not path and self.scale > 1:
            sums, sizes = _box(tile.x, self.scale), _box(abs(tile.x), self.scale)
        holes = self.bridge and not path and bridging.has_holes(tile)
        following = np.searchsorted(self.breaks, tile.first)
        for octave in range(count):
            lag, sampling = self.scale << octave, None
            square = tile.like("square") if out is None else out[octave]
            if path:
                _path_squares(path, octave, square)
            else:
                doubled = tile.like("doubled", 2)
                _noise_squares(sums, sizes, lag, self.eps, square, doubled)
                sums, sizes = doubled
            if holes and lag > 2:
                sampling = bridging.bridge(tile, lag, self.eps, square)
            if self.breaks.size or sampling is not None:
                _cut(
                    with_lanes(square), tile.first, self.breaks, following, self.reach(lag), 2 * lag
                )
            yield Lag(Source(tile.x, self.scale, squares=square[None]), 0, sampling)

    def squares(self, tile: Tile, count: int = 2) -> Floats:
        """Return the squares of `each_lag`, with the lags along a new first axis."""
        out = tile.like("squares", count)
        for _ in self.each_lag(tile, count, out):
            pass
        return out

    def source(self, tile: Tile, count: int = 2) -> Source:
        """Return what `square_at` needs for `count` lags.

        Where it can, it works from the samples alone: stored squares push a tile out of cache.
        """
        if not self.direct or (self.kind == "noise" and count > 2):
            return Source(tile.x, self.scale, squares=self.squares(tile, count))
        if self.kind == "noise":
            return Source(tile.x, self.scale, self.eps)
        return self._path(tile, last=True)

    def _path(self, tile: Tile, last: bool = False) -> Source:
        """If this is their `last` use, prices in the tile are replaced by their logarithms."""
        if self.kind == "path":
            return Source(tile.x, self.scale, self.eps, floor=0.0)
        # The rounding of a price is relative, so in its logarithm it is absolute.
        return Source(
            np.log(tile.x, out=tile.x if last else tile.like("logs")),
            self.scale,
            _EPS,
            floor=4 * self.eps,
        )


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
def _path_squares(source: Source, octave: int, out: Floats) -> None:
    missing, reach = fill(load(out, (0, 0)), np.nan), 2 * source.scale << octave
    for g in range(out.shape[0]):
        for t in range(out.shape[1]):
            store(out, (g, t), square_at(source, g, t, octave) if t >= reach else missing)


@kernel
def _noise_squares(
    sums: Floats, sizes: Floats, lag: int, eps: float, out: Floats, doubled: Floats
) -> None:
    """From sums of x and of |x| over `lag` samples, get χ², and the sums over twice as many."""
    missing = fill(load(sums, (0, 0)), np.nan)
    for g in range(sums.shape[0]):
        # Backwards, so that the doubled sums can take the place of the others.
        for t in range(sums.shape[1] - 1, -1, -1):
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
def _cut(square: Floats, first: Ints, breaks: Ints, following: Ints, reach: int, span: int) -> None:
    """Blank the increments that reach before the series' start, or span a gap.

    In noise, the first value after a gap is the step across it, such as an overnight return.
    """
    groups, rows, lanes = square.shape
    for g in range(groups):
        for lane in range(lanes):
            done = max(0, reach - first[g, lane])
            for t in range(min(done, rows)):
                square[g, t, lane] = np.nan
            for i in range(following[g, lane], len(breaks)):
                row = breaks[i] - first[g, lane]
                if row >= rows:
                    break
                for t in range(max(row, done), min(row + span, rows)):
                    square[g, t, lane] = np.nan
                done = row + span
