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
from xhurst.estimators.increments import Increments
from xhurst.estimators.squares import Source, raw_square_at, square_at, stands, sum_run
from xhurst.estimators.variogram import Variogram

_STRIP = 16  # cells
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
    tile: Tile,
    increments: Increments,
    lags: int,
    cells: Cells,
    shifts: Sequence[int] = (),
    fields: int = len(LagSums._fields),
) -> Floats:
    """Return the leading fields of LagSums over cells, which take the place of the tile's rows.

    Each lag's cells may begin a `shift` later.
    """
    out = tile.like("lag sums", fields, lags, rows=cells.number)
    for j, lag in enumerate(increments.each_lag(tile, lags)):
        a = increments.scale << j
        top = cells.top + cells.lead * a + (shifts[j] if shifts else 0)
        place = increments.reach(a), top, cells.length
        if fields == 1:
            _only_squares(lag.source, lag.octave, *place, out[0, j])
        else:
            _sum(lag.source, lag.octave, lag.sampling, *place, out, j)
    return out


def block_lag_sums(block: Block, increments: Increments, lags: int) -> Floats:
    """Return the fields of LagSums, one after another, for the increments that end in a block."""

    def work(tile: Tile, length: int) -> Floats:
        cells = Cells(tile.skip, length, -(-tile.rows // length))
        out = sum_lags(tile, increments, lags, cells)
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
    for g in range(source.x.shape[0]):
        last = zero
        if reach < first <= rows:
            last = where(square_at(source, g, first - 1, octave) < HUGE, 1.0, 0.0)
        for cell in range(stack.shape[3]):
            start, stop = max(first + cell * length, reach), min(first + (cell + 1) * length, rows)
            run, taken = sum_run(source, g, start, stop, octave, last, None), zero
            if sampling is not None:
                for t in range(start, stop):
                    valid = square_at(source, g, t, octave) < HUGE
                    taken += where(valid, load(sampling, (g, t)), 0.0)
            last, sums = run.last, (run.squares, run.counts, run.linked, taken)
            for field in range(len(sums)):
                if field < len(stack):
                    store(stack, (field, j, g, cell), sums[field])


@kernel
def _only_squares(
    source: Source, octave: int, reach: int, first: int, length: int, out: Floats
) -> None:
    """Do `_sum` for Σχ² alone. Its cells are short, so a strip of them is tried unchecked."""
    rows, zero = source.x.shape[1], fill(load(source.x, (0, 0)), 0.0)
    for g in range(out.shape[0]):
        for begin in range(0, out.shape[1], _STRIP):
            end = min(begin + _STRIP, out.shape[1])
            start, stop = first + begin * length, first + end * length
            if reach <= start and stop <= rows:
                total, whole, least, cell, left = zero, zero, zero + HUGE, begin, length
                for t in range(start, stop):
                    total, left = total + raw_square_at(source, g, t, octave), left - 1
                    if not left:
                        store(out, (g, cell), total)
                        whole, least = whole + total, where(total < least, total, least)
                        total, cell, left = zero, cell + 1, length
                if stands(source, g, stop - 1, octave, least / length, whole):
                    continue
            for cell in range(begin, end):
                top = first + cell * length
                start, stop = max(top, reach), min(top + length, rows)
                store(out, (g, cell), sum_run(source, g, start, stop, octave, zero, None).squares)
