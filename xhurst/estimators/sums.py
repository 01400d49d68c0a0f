"""The two summaries of a series that most estimates of one H start from.

Its pairs are summed over each segment, whose spread gives robust error bars. Its squares at each
lag are summed over the whole of it, which gives the variogram.
"""

import math
from functools import cached_property, partial

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Floats
from xhurst.engine.blocks import Block
from xhurst.engine.cells import Cells, LagSums, PerSegment, PerSeries, Segments, sum_by_lag
from xhurst.estimators.increments import Differences, Increments, Pairs, pair_sums, ratio_estimate
from xhurst.estimators.theory import H_PER_LOG, tau2


def default_segment_length(N: int, k: int) -> int:
    """Return the default length m of a segment, for N positions at the scale k."""
    return 2 * k * max(4, math.floor(0.75 * math.cbrt(N / k) + 1e-9))


def segments_of_pairs(increments: Increments, n: int, length: int | None = None) -> Segments:
    """Cut the positions at which a pair can end into segments."""
    N = n - increments.pair_reach
    length = length or default_segment_length(N, increments.scale)
    return Segments(increments.pair_reach, min(length, N), n)


def segments_split_at(
    increments: Increments, segments: Segments, split: int, keep_length: bool
) -> Segments:
    """Lay the segments out anew, so that one begins with the pair centred on a position.

    The pairs before the first segment are lost, so the length shrinks until few are left over.
    """
    edge, length = split + 2 * increments.scale, segments.length
    before = edge - segments.first
    if before < length or edge + length > segments.stop:
        return segments  # one side has no segment, however they lie
    if not keep_length:
        length = before // math.ceil(before / length)
    return Segments(segments.first + before % length, length, segments.stop)


def pairs_by_segment(increments: Increments, segments: Segments) -> PerSegment:
    """The fields of Pairs, summed over each segment."""
    return PerSegment(
        formula=partial(_pairs_by_segment, increments, segments),
        fields=len(Pairs._fields),
        segments=segments,
        reach=(increments.pair_reach, 0),
    )


def pairs_by_scale(increments: Increments, scales: list[int]) -> PerSeries:
    """The fields of Pairs for each of some rising scales in turn, summed over each series."""
    return PerSeries(
        formula=partial(_pairs_by_scale, increments, scales),
        fields=len(scales) * len(Pairs._fields),
        lookback=4 * scales[-1],
    )


def squares_by_lag(increments: Increments, lags: list[int]) -> PerSeries:
    """The fields of LagSums for some rising lags, summed over each series."""
    return PerSeries(
        formula=partial(_squares_by_lag, increments, lags),
        fields=len(LagSums._fields) * len(lags),
        lookback=2 * lags[-1] + 1,  # one more, to tell whether the first increment follows another
    )


def _pairs_by_segment(increments: Increments, segments: Segments, block: Block) -> Floats:
    own = segments.in_block(block)
    return own.join_tail(Differences(increments, block).sum_pairs(own.cells))


def _pairs_by_scale(
    increments: Increments, scales: list[int], block: Block, cells: Cells
) -> Floats:
    return pair_sums(Differences(increments, block), cells, scales, False)


def _squares_by_lag(increments: Increments, lags: list[int], block: Block, cells: Cells) -> LagSums:
    return sum_by_lag(Differences(increments, block), dict.fromkeys(lags, cells))


class PooledRatio:
    """The ratio estimate of whole series, from their segments' Pairs of shape (series, segment)."""

    def __init__(self, segments: Pairs, scale: int) -> None:
        self.segments, self.scale, self.total = segments, scale, segments.total()
        self.pairs = self.total.count
        # Bridged squares are right only on average, and too few of them can add up to under 0.
        self.negative = (self.total.fine < 0) | (self.total.coarse < 0)
        self.H = np.where(self.negative, np.nan, ratio_estimate(*self.total[:2]))

    @cached_property
    def gaussian_variance(self) -> Floats:
        return tau2(self.H, self.scale) / self.pairs

    @cached_property
    def robust_variance(self) -> Floats:
        """By the delta method, from each segment's share in the error of H."""
        segments, total = self.segments, self.total
        shares = segments.coarse / total.coarse[:, None] - segments.fine / total.fine[:, None]
        return ((H_PER_LOG * shares) ** 2).sum(axis=1) * (self.freedom + 1) / self.freedom

    @cached_property
    def freedom(self) -> Floats:
        """The degrees of freedom of the robust variance."""
        return np.maximum(np.count_nonzero(self.segments.count, axis=1) - 1.0, 0)

    @cached_property
    def inflation(self) -> Floats:
        """The factor by which heavy tails and changing volatility raise the variance.

        Long increments are correlated across segments, so the delta method would miss part of
        their variance. Estimates from long lags use their Gaussian variance times this.
        """
        factor = np.fmax(self.robust_variance / self.gaussian_variance, 1)
        return np.where(self.freedom > 0, factor, 1)

    @property
    def mean_square(self) -> Floats:
        return self.total.fine / self.pairs

    @property
    def segment_flags(self) -> Floats:
        return float(Flag.FLAT) * (self.segments.flat > 0)
