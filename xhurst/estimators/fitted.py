"""A fit to the variogram, applied to windows, to segments or to whole series.

Even and uneven samples differ in how they fill the cells. From the sums in those cells onwards,
this is their one path.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Floats, Ints
from xhurst.engine.cells import LagSums, PerInterval, PerSegment, Reduction, Segments
from xhurst.estimators.auto import tuning
from xhurst.estimators.cells import (
    RUN,
    CellSums,
    EvenGrid,
    EvenSums,
    WindowGrid,
    WindowVariograms,
    default_segment_length,
    lags_for,
    pairs_by_segment,
    squares_by_lag,
    whole_runs,
)
from xhurst.estimators.increments import Differences, Increments, Pairs
from xhurst.estimators.local import LocalEstimate, LocalEstimator
from xhurst.estimators.overall import OverallErrors, OverallEstimate, OverallEstimator, PooledRatio
from xhurst.estimators.segments import SegmentEstimator, SegmentMeans, term_variance
from xhurst.estimators.tapers import UNIT_VARIANCES, SegmentVariances
from xhurst.estimators.theory import MAX_LAGS, lag_count
from xhurst.estimators.triples import TripleSums, UnevenGrid
from xhurst.estimators.variogram import Fit, Variogram, VariogramFit

_MIN_PAIRS = 8  # in a segment
# A stretch is fitted at lags up to a quarter of its length. Joined segments get a margin, so that a
# few lost samples do not cost them a lag.
_JOINED_LENGTH_PER_LAG = 3.5
_ROWS_PER_SUM = 4096  # a whole series of uneven samples is summed in segments of about this length


def cell_sums(increments: Increments) -> type[CellSums]:
    return EvenSums if increments.evenly_spaced else TripleSums


@dataclass(frozen=True, kw_only=True)
class FittedWindows(LocalEstimator):
    """H(t), from each window's kernel-weighted variogram."""

    fit_variogram: Fit
    max_lags: int = MAX_LAGS

    min_window = 64

    def estimate(self, chi: Differences) -> LocalEstimate:
        return self.grid.estimate(chi, self.fit_windows)

    def fit_windows(self, windows: WindowVariograms) -> list[Floats]:
        fit = self.fit_variogram(windows.variogram)
        mean_square = fit.power_law_part(self.increments.scale)
        return [fit.H, fit.variance, mean_square, fit.variance][: self.fields_per_cell]

    @cached_property
    def grid(self) -> WindowGrid:
        return EvenGrid(self) if self.increments.evenly_spaced else UnevenGrid(self, self.max_lags)

    @property
    def halo(self) -> tuple[int, int]:
        return self.grid.halo

    @property
    def period(self) -> int:
        return self.grid.period

    @property
    def inflates(self) -> bool:
        return False  # the variogram has allowed for it already


@dataclass(frozen=True, kw_only=True)
class FittedSegments(SegmentEstimator):
    """H in a few long segments, from each one's variogram. They hold equal numbers of rows."""

    fit_variogram: Fit
    keeps_sparse: bool = False  # whether a segment counts if it has far fewer pairs than the rest

    length_unit = RUN
    few_segments = True

    def means(self) -> PerSegment:
        increments, segments = self.increments, self.segments
        lags = lags_for(increments.extent(segments.positions) // 2, increments)
        return cell_sums(increments).by_segment(increments, segments, lags)

    def read(self, sums: Floats) -> SegmentMeans:
        return self.means_of(sums, *self.fit_segments(sums))

    def fit_segments(self, sums: Floats) -> tuple[Floats, Floats]:
        """Return H and its variance, with the shape (series, segment)."""
        fit = self.fit_variogram(self.variograms(sums, self.longest_lag))
        return fit.H.reshape(sums.shape[1:]), fit.variance.reshape(sums.shape[1:])

    def refit(self, sums: Floats, regime: Ints, count: int) -> tuple[Floats, Floats]:
        # A regime has longer lags than its segments, and so a better H than their mean.
        fit = self.fit_variogram(self.joined(sums, regime, count))
        return fit.H.reshape(-1, count), np.sqrt(fit.variance).reshape(-1, count)

    def variograms(self, sums: Floats, longest: Floats | float) -> Variogram:
        return (
            cell_sums(self.increments).unstack(sums).variogram(self.increments.scale, True, longest)
        )

    def joined(self, sums: Floats, group: Ints, groups: int) -> Variogram:
        """Add up the segments in each group, and keep the lags that suit its length."""
        members = group[..., None] == np.arange(groups)
        lengths = np.diff(self.segments.edges()) @ members
        totals = (sums.swapaxes(0, 1) @ members).swapaxes(0, 1)
        return self.variograms(totals, lengths / _JOINED_LENGTH_PER_LAG)

    def means_of(self, sums: Floats, H: Floats, variance: Floats) -> SegmentMeans:
        """Keep the estimates of the segments that have enough data."""
        cells = cell_sums(self.increments).unstack(sums)
        share = tuning.for_spacing(self.increments.evenly_spaced).min_share_of_median
        share *= not self.keeps_sparse
        least = np.maximum(share * np.median(cells.pairs, axis=1)[:, None], _MIN_PAIRS)
        kept, zeros = np.isfinite(H) & (cells.pairs >= least), np.zeros(H.shape)
        flag = Flag.FLAT.where(cells.flat) | Flag.PARTLY_TESTED.where(cells.any_increment & ~kept)
        return SegmentMeans(
            mean=np.where(kept, H, 0),
            pairs=cells.weight * kept,
            flag=flag.astype(np.float64),
            logs=zeros,
            fine=zeros,
            posterior_variance=np.where(kept, variance * cells.weight, 0),
            bridged=(cells.weight - cells.pairs) * kept,
        )

    def variance(self, means: SegmentMeans, robust: bool, axis: int = 1) -> tuple[Floats, Floats]:
        if not robust:
            return np.asarray(means.posterior_variance), np.zeros(means.mean.shape)
        variance, empirical = term_variance(means, self.increments.scale, robust)
        # So few differences may well be too small by chance, so their mean has a floor.
        mean = np.vecdot(variance, means.pairs) / means.pairs.sum(axis=1)
        shortfall = np.maximum(means.least_variance() - mean, 0)[:, None]
        return (variance + shortfall) * tuning.SEGMENT_DEPENDENCE, empirical

    def dependence(self, H: Floats) -> Floats:
        return np.full(H.shape, tuning.SEGMENT_DEPENDENCE)

    @staticmethod
    def default_length(N: int, k: int) -> int:
        longest = tuning.MAX_SEGMENT_PER_ROOT * math.sqrt(N * k)
        return whole_runs(min(N / tuning.MIN_SEGMENT_COUNT, longest), k)

    @property
    def longest_lag(self) -> int:
        return lags_for(self.segments.length, self.increments)[-1]

    @property
    def variances(self) -> SegmentVariances:
        return UNIT_VARIANCES


class SeriesSummary(NamedTuple):
    """All that a fit and its report need of each whole series."""

    variogram: Variogram
    pairs: Floats
    freedom: Floats
    flat: Floats  # the flag, if any pair is flat


def within_lags_of(v: Variogram, other: Variogram) -> Variogram:
    """Leave out the lags beyond the other's longest, where that has any."""
    remaining = np.logical_or.accumulate(other.usable[::-1])[::-1]
    beyond = v.usable & ~remaining & remaining[0]
    return v._replace(count=np.where(beyond, 0, v.count), complete=v.complete & ~beyond.any(axis=0))


class FittedSeries(OverallEstimator):
    """One H, from the variogram of the whole series."""

    fit_variogram: ClassVar[Fit]
    more_fields: ClassVar[tuple[str, ...]] = ("scale_min", "scale_max", "nugget", "fit_pvalue")

    @property
    def sums(self) -> list[Reduction]:
        increments, n = self.increments, self.n
        if increments.evenly_spaced:
            # The spread between the pairs of segments gives the inflation.
            segments = Segments(0, min(2 * default_segment_length(n, increments.scale), n), n)
            return [pairs_by_segment(increments, segments), squares_by_lag(increments, self.lags)]
        segments = Segments(0, n // math.ceil(n / _ROWS_PER_SUM), n)
        each = TripleSums.by_segment(increments, segments, self.lags, keep_jumps=True)
        return [PerInterval(each, (0, segments.count))]

    def summary(self, *sums: Floats) -> SeriesSummary:
        k = self.increments.scale
        if self.increments.evenly_spaced:
            finest, lags = PooledRatio(Pairs(*sums[0]), k), LagSums.unstack(sums[1])
            complete = (lags.counts.T == self.complete_counts).all(axis=1)
            v = Variogram.of(lags, k, finest.inflation if self.robust else 1.0, complete)
            return SeriesSummary(v, finest.pairs, finest.freedom, finest.segment_flags.max(axis=1))
        triples = TripleSums.unstack(sums[0])
        v, flat = triples.variogram(k, self.robust), float(Flag.FLAT) * triples.flat
        return SeriesSummary(v, triples.pairs, np.zeros_like(flat), flat)

    def fitted(self, *sums: Floats) -> VariogramFit:
        return type(self).fit_variogram(self.summary(*sums).variogram)

    def estimate(self, *sums: Floats) -> OverallEstimate:
        summary = self.summary(*sums)
        return self.estimate_from(summary, type(self).fit_variogram(summary.variogram))

    def estimate_from(self, summary: SeriesSummary, fit: VariogramFit) -> OverallEstimate:
        undefined = np.isnan(fit.H)
        if not self.level:
            return OverallEstimate(fit.H, summary.pairs, undefined)
        errors = OverallErrors(
            gaussian=fit.variance,
            robust=fit.variance,
            freedom=summary.freedom,
            mean_square=fit.power_law_part(self.increments.scale),
            segment_flags=summary.flat[:, None],
        )
        if self.more_fields:
            errors = errors._replace(
                flag=Flag.NO_SCALING_RANGE.where(~fit.has_scaling_range & ~undefined),
                more=(fit.scale_min, fit.scale_max, fit.nugget, fit.pvalue),
            )
        return OverallEstimate(fit.H, summary.pairs, undefined, errors)

    def default_max_scale(self, n: int) -> int:
        return n // 4

    @property
    def lags(self) -> list[int]:
        n, k = self.increments.extent(self.n), self.increments.scale
        longest = min(self.max_scale or self.default_max_scale(n), (n - 1) // 2)
        return self.increments.lags(max(self.min_lags, lag_count(longest, k, MAX_LAGS)))

    @property
    def complete_counts(self) -> Floats:
        """The number of increments at each lag, if none is missing."""
        return np.array([self.n - self.increments.reach(lag) for lag in self.lags], np.float64)
