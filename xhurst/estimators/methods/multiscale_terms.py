"""The multiscale terms: each is its segment's weighted slope of ½ log₂ V_a over four lags."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.segments import Slots
from xhurst.engine.simd import Vector, fill, load, store, where
from xhurst.engine.simd_math import HUGE, clamp, half_log2
from xhurst.engine.tiles import Tile
from xhurst.estimators.covariance import SLOPE
from xhurst.estimators.flags import Flag
from xhurst.estimators.octaves import lag_count
from xhurst.estimators.pairs import PairSums, sum_pairs
from xhurst.estimators.squares import Source, sum_run
from xhurst.estimators.tapers import Tapers, tapers
from xhurst.estimators.terms import Summary, Terms, nearby_mean, term_variance

_LAGS = 4
_FLAT = float(Flag.FLAT)
_LONE = 1.2704  # −E ln Z²


class _Sums(NamedTuple):
    """Under each lag's window, with the lags along the first axis."""

    squares: Floats
    counts: Floats
    linked: Floats  # the count of those that follow another valid one


@dataclass(frozen=True, kw_only=True)
class MultiscaleTerms(Terms):
    width: int = 3

    per_segment = True
    test_variance = "robust"

    @staticmethod
    def usual_length(N: int, k: int) -> int:
        # As √N, which keeps the bias that heavy tails leave a small part of the standard error.
        return k * max(8, min(16, N // k // 10), math.isqrt(N // k))

    @property
    def tapers(self) -> Tapers:
        k, m = self.increments.scale, self.segments.length
        return tapers(k, m, lag_count(m // 2, k, _LAGS))

    @property
    def lead(self) -> int:
        return self.tapers.longest - 2 * self.increments.scale

    @property
    def halo(self) -> tuple[int, int]:
        return 4 * self.increments.scale + self.lead, 2 * self.segments.length + self.lead

    @property
    def light(self) -> bool:
        return self.increments.direct

    def evaluate(self, tile: Tile, slots: Slots) -> tuple[Summary, Floats]:
        increments, own, m = self.increments, self.tapers, self.segments.length
        k, fields = increments.scale, slots.buffer("tapered sums", len(_Sums._fields), own.count)
        for j, (a, lag) in enumerate(
            zip(own.lags, increments.each_lag(tile, own.count), strict=True)
        ):
            # An increment counts at the pair that has the same centre.
            beyond = own.longest - a
            window, top = own.windows[j, a:-a], slots.top - beyond + a - 2 * k
            _sum(lag.source, lag.octave, increments.reach(a), window, top, m, _Sums(*fields[:, j]))
        sums = _Sums(*slots.join_tail(fields))
        pairs = sum_pairs(slots, increments.source(tile), increments.first, earlier=k)
        is_last = np.arange(pairs.pairs.shape[1])[:, None] == slots.last[:, None]
        lengths = np.where(is_last, float(self.segments.last_length), m).reshape(pairs.pairs.shape)
        summary = Summary(
            slots.buffer("mean"),
            pairs.pairs,
            slots.buffer("flag"),
            slots.buffer("zeros"),
            pairs.fine,
        )
        _slopes(sums, pairs, lengths, m, own.weights, own.log_bias, summary)
        return summary, tile.x

    def variance(self, summary: Summary, robust: bool) -> tuple[Floats, Floats]:
        spread = self.tapers.spread.at(np.nan_to_num(nearby_mean(summary)))
        if not robust:
            return spread.long_run, np.zeros(summary.mean.shape)
        variance, empirical = term_variance(summary, self.increments.scale, robust=True)
        return np.where(empirical > 0, variance / spread.step, 1) * spread.long_run, empirical

    def dependence(self, H: Floats) -> Floats:
        spread = self.tapers.spread.at(H)
        return np.maximum(spread.long_run / spread.single, 1)


@kernel
def _sum(
    source: Source, octave: int, reach: int, window: Floats, row: int, length: int, out: _Sums
) -> None:
    rows, zero = source.x.shape[1], fill(load(source.x, (0, 0)), 0.0)
    for g in range(source.x.shape[0]):
        for s in range(out.squares.shape[1]):
            top = row + s * length
            start, stop = max(top, reach), min(top + len(window), rows)
            last = zero + 1.0 * (top >= reach)
            run = sum_run(source, g, start, stop, octave, last, window[start - top :])
            store(out.squares, (g, s), run.squares)
            store(out.counts, (g, s), run.counts)
            store(out.linked, (g, s), run.linked)


@inline
def _log_bias(c: Floats, H: Vector, count: Vector, linked: Vector, length: int) -> Vector:
    """Return −E ½ log₂ V_a, from that of a complete segment.

    The increments are taken as a random share of a run, which `linked` tells. The inverse of a
    run's bias is nearly linear in its length.
    """
    share = linked / count
    run = count / where(share > count / (2.0 * length), share, count / (2.0 * length))
    run = where(run > 1.0, run, 1.0)
    whole = c[0] + H * (c[1] + H * c[2])
    part = (run - 1.0) * (1 / (length - 1))
    bias = whole / (whole * (1 / _LONE) * (1.0 - part) + part) + (run - count) / (run * count)
    return SLOPE * clamp(bias, 0.0, _LONE)


@kernel
def _slopes(
    sums: _Sums,
    pairs: PairSums,
    lengths: Floats,
    length: int,
    weights: Floats,
    bias: Floats,
    out: Summary,
) -> None:
    """Find each segment's value, set the flags, and empty the segments under half valid.

    An octave that gaps have thinned out has less weight. `sums.squares` is used up.
    """
    zero, lags = fill(load(lengths, (0, 0)), 0.0), len(bias)
    for g in range(lengths.shape[0]):
        for s in range(lengths.shape[1]):
            total, mass, finer, level, w = zero, zero, zero, zero, zero
            for j in range(lags):
                count = load(sums.counts, (j, g, s))
                V = load(sums.squares, (j, g, s)) / count
                count = where((V > 1e-300) & (V < HUGE) & (count >= 1.0), count, 0.0)
                own = where(count > 0.0, half_log2(V), 0.0)
                if j:
                    below, w = w, weights[j - 1] * where(count < finer, count, finer)
                    total, mass = total + w * (own - level), mass + w
                    store(sums.squares, (j - 1, g, s), below - w)  # the lag's part in the slope
                finer, level = count, own
            store(sums.squares, (lags - 1, g, s), w)
            store(out.mean, (g, s), total / mass)
            store(pairs.coarse, (g, s), mass)
        for s in range(lengths.shape[1]):
            r, beta, m = load(out.mean, (g, s)), zero, load(pairs.pairs, (g, s))
            H = clamp(r + 1.0 / length, -0.25, 1.25)
            for j in range(lags):
                count, linked = load(sums.counts, (j, g, s)), load(sums.linked, (j, g, s))
                own = load(sums.squares, (j, g, s)) * _log_bias(bias[j], H, count, linked, length)
                beta += where(count >= 1.0, own, 0.0)
            found = abs(r) < HUGE
            usable = found & (2.0 * m >= load(lengths, (g, s)))
            flats = load(pairs.flats, (g, s)) + where(found, 0.0, m)
            store(out.flag, (g, s), where(flats > 0.0, _FLAT, 0.0))
            store(out.mean, (g, s), where(usable, r + beta / load(pairs.coarse, (g, s)), 0.0))
            store(out.pairs, (g, s), where(usable, m, 0.0))
            store(out.fine, (g, s), where(usable, load(pairs.fine, (g, s)), 0.0))
