"""Pairs of a fine increment χ and a coarse one χ̃, at each sample or summed over segments."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Bools, Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.segments import Segments, Slots
from xhurst.engine.simd import Vector, fill, load, store, where
from xhurst.engine.simd_math import HUGE, TINY, any_half_log2, half_log2
from xhurst.engine.tiles import Rows, Tile
from xhurst.estimators.increments import Increments
from xhurst.estimators.squares import PIECE, Source, raw_square_at, square_at, stands

REST = 8  # pieces that are not tried raw, after one has failed


class LogRatios(NamedTuple):
    """½ log₂(χ̃²/χ²) and its weight: both are 0 where a pair is invalid or holds a zero."""

    y: Floats
    weight: Floats


class Pairs(NamedTuple):
    """The pairs at each row of a tile. The first three fields are 0 where a pair is invalid."""

    fine: Floats  # χ²
    coarse: Floats  # χ̃²
    weight: Floats  # 1
    both: Floats  # χ² + χ̃², whether valid or not

    @property
    def flat(self) -> Bools:
        return self.both == 0

    def log_terms(self, tile: Tile) -> LogRatios:
        _log_terms(self, out := LogRatios(*tile.like("log terms", 2)))
        return out


class PairSums(NamedTuple):
    """Sums over segments, or over whole series."""

    fine: Floats  # Σχ², over the valid pairs
    coarse: Floats  # Σχ̃²
    pairs: Floats  # their number
    flats: Floats  # the number of flat ones

    def total(self) -> "PairSums":
        """Add up the segments, along the last axis."""
        return PairSums(*(field.sum(axis=-1) for field in self))


def ratio(phi1: Floats, phi2: Floats) -> Floats:
    """Return H = ½ log₂(φ₂/φ₁), from means or sums of χ² and χ̃²; NaN if they overflowed."""
    return np.where(phi1 + phi2 < np.inf, 0.5 * np.log2(phi2 / phi1), np.nan)


def ratio_at_rows(tile: Tile, phi1: Floats, phi2: Floats) -> Floats:
    """Return `ratio` at a tile's kept rows, in the place of φ₂."""
    _ratio(phi1, phi2, tile.kept)
    return phi2


def usual_length(N: int, k: int) -> int:
    """Return the default length m of a segment, for N positions at scale k."""
    return 2 * k * max(4, math.floor(0.75 * math.cbrt(N / k) + 1e-9))


def segments_of_pairs(increments: Increments, n: int, length: int | None = None) -> Segments:
    """Cut the positions that could hold a pair into segments."""
    N = n - increments.first
    return Segments(increments.first, min(length or usual_length(N, increments.scale), N), n)


def unbridged_pairs(tile: Tile, increments: Increments) -> Pairs:
    """Return the pairs to take logarithms of: a bridged square is right only on average."""
    return pairs_of(tile, replace(increments, bridge=False))


def pairs_of(tile: Tile, increments: Increments, source: Source | None = None) -> Pairs:
    out = Pairs(*tile.like("pairs", len(Pairs._fields)))
    _pairs(source or increments.source(tile), increments.first, out)
    return out


def sum_pairs(
    slots: Slots, source: Source, reach: int, earlier: int = 0, mark: bool = True
) -> PairSums:
    """Sum the pairs of each segment, with χ taken `earlier`.

    With `mark`, the samples are replaced by 1 at the valid pairs and NaN at the others.
    """
    fields = slots.buffer("pair sums", len(PairSums._fields))
    sum_pair_runs(source, reach, earlier, slots.top, slots.length, PairSums(*fields), mark)
    return PairSums(*slots.join_tail(fields))


@inline
def pair(fine: Vector, coarse: Vector) -> tuple[Vector, Vector, Vector]:
    """Return χ², χ̃² and a weight of 1 for a valid pair, and three zeros for any other."""
    size = abs(fine + coarse)  # a bridged square can be negative
    valid = (size > 0.0) & (size < HUGE)
    return where(valid, fine, 0.0), where(valid, coarse, 0.0), where(valid, 1.0, 0.0)


@inline
def raw_pairs(
    source: Source, g: int, start: int, stop: int, earlier: int, fine: Vector, coarse: Vector
) -> tuple[Vector, Vector, bool]:
    """Add some rows' raw χ² and χ̃² to two sums, from the last back; tell if all pairs are valid."""
    least = fill(fine, HUGE)
    for t in range(stop - 1, start - 1, -1):
        a, b = raw_square_at(source, g, t - earlier, 0), raw_square_at(source, g, t, 1)
        fine, coarse, least = fine + a, coarse + b, where(a + b < least, a + b, least)
    return fine, coarse, stands(source, g, stop - 1, 1, least, fine + coarse)


@kernel
def _ratio(phi1: Floats, phi2: Floats, rows: Rows) -> None:
    for g in range(phi1.shape[0]):
        for t in range(rows.start, rows.stop, rows.step):
            fine, coarse = load(phi1, (g, t)), load(phi2, (g, t))
            store(phi2, (g, t), where(fine + coarse < HUGE, any_half_log2(coarse / fine), math.nan))


@kernel
def _log_terms(pairs: Pairs, out: LogRatios) -> None:
    for g in range(out.y.shape[0]):
        for t in range(out.y.shape[1]):
            quotient = load(pairs.coarse, (g, t)) / load(pairs.fine, (g, t))
            usable = (quotient > TINY) & (quotient < HUGE)
            store(out.y, (g, t), where(usable, half_log2(quotient), 0.0))
            store(out.weight, (g, t), where(usable, 1.0, 0.0))


@kernel
def _pairs(source: Source, reach: int, out: Pairs) -> None:
    missing = fill(load(source.x, (0, 0)), math.nan)
    for g in range(source.x.shape[0]):
        for t in range(source.x.shape[1]):
            fine = coarse = missing
            if t >= reach:
                fine, coarse = square_at(source, g, t, 0), square_at(source, g, t, 1)
            store(out.both, (g, t), fine + coarse)
            fine, coarse, weight = pair(fine, coarse)
            store(out.fine, (g, t), fine)
            store(out.coarse, (g, t), coarse)
            store(out.weight, (g, t), weight)


@kernel
def count_pairs(source: Source, reach: int, row: int, length: int, out: Floats) -> None:
    """Count the valid pairs in each run of `length` rows, from a row on."""
    zero = fill(load(out, (0, 0)), 0.0)
    for g in range(out.shape[0]):
        for s in range(out.shape[1]):
            pairs, top = zero, row + s * length
            for t in range(max(top, reach), min(top + length, source.x.shape[1])):
                _, _, valid = pair(square_at(source, g, t, 0), square_at(source, g, t, 1))
                pairs += valid
            store(out, (g, s), pairs)


@kernel
def sum_pair_runs(
    source: Source, reach: int, earlier: int, row: int, length: int, out: PairSums, mark: bool
) -> None:
    """Do `sum_pairs` for runs of `length` rows from a row on; the samples stay unless `mark`."""
    x = source.x
    zero, rest = fill(load(x, (0, 0)), 0.0), 0
    for g in range(x.shape[0]):
        # Backwards, so that a sample is replaced only after its last use.
        for s in range(out.fine.shape[1] - 1, -1, -1):
            fine, coarse, pairs, flats, top = zero, zero, zero, zero, row + s * length
            for stop in range(min(top + length, x.shape[1]), max(top, reach), -PIECE):
                start, rest = max(stop - PIECE, top, reach), rest - 1
                if rest < 0:
                    a, b, clean = raw_pairs(source, g, start, stop, earlier, fine, coarse)
                    if clean:
                        fine, coarse, pairs = a, b, pairs + (stop - start)
                        for t in range(start, stop if mark else start):
                            store(x, (g, t), zero + 1.0)
                        continue
                    rest = REST
                for t in range(stop - 1, start - 1, -1):
                    chi, wide = square_at(source, g, t - earlier, 0), square_at(source, g, t, 1)
                    a, b, valid = pair(chi, wide)
                    fine, coarse, pairs = fine + a, coarse + b, pairs + valid
                    flats += where(chi + wide == 0.0, 1.0, 0.0)
                    if mark:
                        store(x, (g, t), where(valid > 0.0, 1.0, math.nan))
            store(out.fine, (g, s), fine)
            store(out.coarse, (g, s), coarse)
            store(out.pairs, (g, s), pairs)
            store(out.flats, (g, s), flats)
        for t in range(min(max(row, reach), x.shape[1]) if mark else 0):
            store(x, (g, t), zero + math.nan)
