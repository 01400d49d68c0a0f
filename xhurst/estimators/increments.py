"""Squared second differences χ² at the lags k, 2k, 4k, …."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import kernel
from xhurst.engine.simd import fill, load, store, where
from xhurst.engine.simd_math import HUGE, TINY, half_log2
from xhurst.engine.tiles import Tile, with_lanes
from xhurst.estimators import bridging
from xhurst.estimators.squares import Boxes, Source, square_at, two_boxes

KINDS = ("path", "price", "noise")
_EPS = float(np.finfo(np.float64).eps)
_LN4 = float(np.log(4))


class Allows(IntEnum):
    """How far from a power law a method lets the shortest lags be."""

    NOTHING = 0
    NUGGET = 1
    ANYTHING = 2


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
        source, holes = self._unbroken(tile), self._bridges(tile, self.scale << (count - 1))
        for octave in range(count):
            lag, sampling = self.scale << octave, None
            if source.boxes and lag > 2 * source.scale:
                # Boxes give two octaves, and are then widened for the next two.
                source = self._widened(tile, source, 4)
            own = (lag // source.scale).bit_length() - 1
            if out is None and not holes and not self.breaks.size:
                yield Lag(source, own)
                continue
            square = tile.like("square") if out is None else out[octave]
            _squares(source, own, self.reach(lag), square)
            if holes and lag > 2:
                sampling = bridging.bridge(tile, lag, self.eps, square)
            if self.breaks.size or sampling is not None:
                gaps = tile.first, self.breaks, np.searchsorted(self.breaks, tile.first)
                _cut(with_lanes(square), *gaps, self.reach(lag), 2 * lag)
            yield Lag(Source(tile.x, self.scale, squares=square[None]), 0, sampling)

    def each_scale(self, tile: Tile, scales: Sequence[int]) -> Iterator[Source]:
        """Yield the `source` at each of some rising scales, each from the last where it can be."""
        source = None
        for scale in scales:
            if (
                source
                and source.boxes
                and scale == 2 * source.scale
                and not self._bridges(tile, 2 * scale)
            ):
                source = self._widened(tile, source, 2)
            else:
                source = replace(self, scale=scale).source(tile)
            yield source

    def source(self, tile: Tile) -> Source:
        """Return what `square_at` needs for the two lags of a pair.

        Where it can, it works from the samples alone: stored squares push a tile out of cache.
        """
        if not (self.breaks.size or self._bridges(tile, 2 * self.scale)):
            return self._unbroken(tile)
        squares = tile.like("squares", 2)
        for _ in self.each_lag(tile, 2, squares):
            pass
        return Source(tile.x, self.scale, squares=squares)

    def _bridges(self, tile: Tile, lag: int) -> bool:
        return self.bridge and self.kind == "noise" and lag > 2 and bridging.has_holes(tile)

    def _unbroken(self, tile: Tile) -> Source:
        """Return the source of the increments as if there were no gaps."""
        if self.kind != "noise":
            return self._path(tile)
        # By doubling, along the scale's binary digits: a running sum would spread a missing value.
        source = Source(tile.x, 1, self.eps, boxes=Boxes(tile.x, tile.x))
        digits = f"{self.scale:b}"[1:]
        while digits:
            twice = digits.startswith("0") and len(digits) > 1
            odd, digits = digits[twice] == "1", digits[1 + twice :]
            source = self._widened(tile, source, 4 if twice else 2, odd)
        return source

    def _widened(self, tile: Tile, source: Source, factor: int, odd: bool = False) -> Source:
        assert source.boxes
        wider = Boxes(*tile.like("boxes", 2))
        _widen(tile.x, source.boxes, source.scale, factor, odd, wider)
        return source._replace(scale=factor * source.scale + odd, boxes=wider)

    def _path(self, tile: Tile) -> Source:
        """Prices in the tile are replaced by their logarithms."""
        if self.kind == "path":
            return Source(tile.x, self.scale, self.eps, floor=0.0)
        if "logarithms" not in tile.done:
            tile.done.add("logarithms")
            _logarithms(tile.x)
        # The rounding of a price is relative, so in its logarithm it is absolute.
        return Source(tile.x, self.scale, _EPS, floor=4 * self.eps)


@kernel
def _squares(source: Source, octave: int, reach: int, out: Floats) -> None:
    missing = fill(load(out, (0, 0)), np.nan)
    for g in range(out.shape[0]):
        for t in range(out.shape[1]):
            store(out, (g, t), square_at(source, g, t, octave) if t >= reach else missing)


@kernel
def _widen(x: Floats, boxes: Boxes, length: int, factor: int, odd: bool, out: Boxes) -> None:
    """Join two or four boxes of a length, and one sample more if `odd`."""
    reach, missing = factor * length + odd - 1, fill(load(x, (0, 0)), np.nan)
    for g in range(x.shape[0]):
        # Backwards, so that the wider boxes can take the place of the others.
        for t in range(x.shape[1] - 1, reach - 1, -1):
            total, size = two_boxes(boxes, g, t, length)
            if factor == 4:
                old, old_size = two_boxes(boxes, g, t - 2 * length, length)
                total, size = total + old, size + old_size
            if odd:
                total, size = total + load(x, (g, t - reach)), size + abs(load(x, (g, t - reach)))
            store(out.sums, (g, t), total)
            store(out.sizes, (g, t), size)
        for t in range(min(reach, x.shape[1])):
            store(out.sums, (g, t), missing)


@kernel
def _logarithms(x: Floats) -> None:
    for g in range(x.shape[0]):
        for t in range(x.shape[1]):
            price = load(x, (g, t))
            store(
                x, (g, t), where((price > TINY) & (price < HUGE), _LN4 * half_log2(price), np.nan)
            )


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
