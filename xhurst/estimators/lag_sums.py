"""Sums of χ² at each lag, over cells of some rows or over a block, and the variogram from them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import kernel
from xhurst.engine.simd import fill, load, store, where
from xhurst.engine.simd_math import HUGE
from xhurst.engine.summaries import sum_over_block
from xhurst.engine.tiles import Block, Tile
from xhurst.estimators.increments import Increments, Source, square_at
from xhurst.estimators.variogram import Variogram

_LEAST_LINKED = 0.2
_OVERLAP = 2  # neighbouring lags share that noise, though the fits take it as independent
_SURE, _DROWNED = 0.005, 0.2  # variances of V_a / E V_a


class LagSums(NamedTuple):
    """Sums over the valid increments, with the lags along the first axis."""

    squares: Floats  # Σχ²
    counts: Floats
    linked: Floats  # the count of those that follow another valid one
    sampling: Floats  # what bridging took off the squares

    @classmethod
    def of(cls, fields: Floats) -> "LagSums":
        return cls(*np.split(fields, len(cls._fields)))

    @property
    def means(self) -> Floats:
        """V_a."""
        return self.squares / self.counts

    def variogram(self, k: int, inflation: Floats) -> Variogram:
        """Return V_a with its precision, for fields of shape (lag, series).

        Scattered holes leave increments all along the record, whose mean is that of a sample of
        all of them. A long hole only shortens the record. The share of `linked` tells which it is.
        """
        covered = self.counts / np.fmax(self.linked / self.counts, _LEAST_LINKED)
        sampling = self.sampling_variance(k)
        extra = 2 * (1 / self.counts - 1 / covered) + sampling
        covered[sampling == np.inf] = 0
        return Variogram(k, self.means, covered, extra, inflation)

    def sampling_variance(self, k: int) -> Floats:
        """Return the variance that bridging adds to V_a / E V_a; infinite where it drowns V_a."""
        out = np.zeros_like(self.squares)
        if not self.sampling.any():
            return out
        V, taken = self.means, self.sampling / self.counts

        def variance(j: int, expected: Floats) -> Floats:
            # The error of sampling is white noise, with S_aa = 4a/3, and so is its measure.
            share = taken[j] / abs(expected)
            return _OVERLAP * (4 * (k << j) / 3) * 2 * share * (1 + share) / self.counts[j]

        # A noisy V_a must not set its own weight, so the curve is carried on from the sure ones.
        out[:2] = variance(0, V[0]), variance(1, V[1])
        expected, growth = V[1], np.clip(V[1] / V[0], 1, 4)
        for j in range(2, len(V)):
            sure = (out[j - 1] < _SURE) & (V[j] > 0)
            out[j] = variance(j, expected * growth)
            growth = np.where(sure & (out[j] < _SURE), np.clip(V[j] / expected, 1, 4), growth)
            expected = np.where(sure & (out[j] < _SURE), V[j], expected * growth)
            out[j, (out[j] > _DROWNED) | (out[j - 1] == np.inf)] = np.inf
        return np.where(np.isnan(out), 0, out)


class Cells(NamedTuple):
    """A `number` of runs of `length` rows, from row `top` on."""

    top: int
    length: int
    number: int
    lead: int = 0  # how many lags before its last sample an increment is placed


def sum_lags(
    tile: Tile, increments: Increments, lags: int, cells: Cells, shifts: Sequence[int] = ()
) -> LagSums:
    """Sum each lag's increments over cells, which take the place of the tile's rows.

    Each lag's cells may begin a `shift` later.
    """
    return LagSums(*_stacked(tile, increments, lags, cells, shifts))


def _stacked(
    tile: Tile, increments: Increments, lags: int, cells: Cells, shifts: Sequence[int] = ()
) -> Floats:
    out = tile.like("lag sums", len(LagSums._fields), lags, rows=cells.number)
    for j, lag in enumerate(increments.each_lag(tile, lags)):
        a = increments.scale << j
        top = cells.top + cells.lead * a + (shifts[j] if shifts else 0)
        _sum(lag.source, lag.octave, lag.sampling, increments.reach(a), top, cells.length, out, j)
    return out


def block_lag_sums(block: Block, increments: Increments, lags: int) -> Floats:
    """Return the fields of LagSums, one after another, for the increments that end in a block."""

    def work(tile: Tile, length: int) -> Floats:
        cells = Cells(tile.skip, length, -(-tile.rows // length))
        out = _stacked(tile, increments, lags, cells)
        return out.reshape(-1, *out.shape[2:])

    # One row more, to tell whether the first increment follows another.
    before = (increments.scale << lags) + 1
    return sum_over_block(block, work, fields=len(LagSums._fields) * lags, before=before)


@kernel
def _sum(
    source: Source,
    octave: int,
    sampling: Floats | None,
    reach: int,
    first: int,
    length: int,
    stack: Floats,
    j: int,
) -> None:
    """Sum lag j over runs of rows from the `first` on, into a stack of the fields of LagSums."""
    rows, zero = source.x.shape[1], fill(load(source.x, (0, 0)), 0.0)
    out = LagSums(stack[0, j], stack[1, j], stack[2, j], stack[3, j])
    for g in range(source.x.shape[0]):
        previous = zero
        if reach < first <= rows:
            previous = where(square_at(source, g, first - 1, octave) < HUGE, 1.0, 0.0)
        for cell in range(stack.shape[3]):
            top = first + cell * length
            squares, counts, linked, taken = zero, zero, zero, zero
            for t in range(max(top, reach), min(top + length, rows)):
                square = square_at(source, g, t, octave)
                valid = where(square < HUGE, 1.0, 0.0)
                squares += where(square < HUGE, square, 0.0)
                counts, linked, previous = counts + valid, linked + valid * previous, valid
                if sampling is not None:
                    taken += where(square < HUGE, load(sampling, (g, t)), 0.0)
            store(out.squares, (g, cell), squares)
            store(out.counts, (g, cell), counts)
            store(out.linked, (g, cell), linked)
            store(out.sampling, (g, cell), taken)
