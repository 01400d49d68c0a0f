"""What the estimators of one H for a whole series share: their settings, sums and report."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xhurst._types import Bools, Floats, Ints
from xhurst.engine.cells import Reduction, Segments
from xhurst.estimators.increments import Increments
from xhurst.estimators.octaves import MAX_LAGS, lag_count
from xhurst.estimators.report import MIN_PAIRS, Report, report, series_flag, student_quantile
from xhurst.estimators.sums import (
    PooledRatio,
    default_segment_length,
    pairs_by_segment,
    squares_by_lag,
)


class OverallErrors(NamedTuple):
    """What a full result needs beside H."""

    gaussian: Floats  # the variance under fractional Brownian motion
    robust: Floats
    freedom: Floats  # of the robust variance; 0 where there is none
    mean_square: Floats  # of χ
    segment_flags: Floats
    flag: Ints | int = 0  # the method's own bits
    more: tuple[Floats, ...] = ()  # the method's own fields

    @classmethod
    def like(cls, finest: PooledRatio, gaussian: Floats, robust: Floats) -> "OverallErrors":
        """Take all but the variances from the ratio estimate at the shortest lags."""
        return cls(gaussian, robust, finest.freedom, finest.mean_square, finest.segment_flags)


class OverallEstimate(NamedTuple):
    H: Floats  # not clipped
    pairs: Floats
    too_few: Bools | bool = False  # where the method has too little data, however many the pairs
    errors: OverallErrors | None = None  # only for a full result


@dataclass(frozen=True, kw_only=True)
class OverallMethod:
    """A method of `overall`: what to sum, and a function from those sums to the estimate."""

    sums: Callable[["OverallEstimator"], list[Reduction]]
    estimate: Callable[..., OverallEstimate]  # gets the estimator, and then each of the sums
    # For a method with many lags: the default of the longest, given n and the scale.
    default_max_scale: Callable[[int, int], int] | None = None
    min_lags: int = 2
    summary: Callable[..., Any] | None = None  # for a fit to the variogram: sums to SeriesSummary
    more_fields: tuple[str, ...] = ()
    pools_squares: bool = True  # so that the loudest stretch decides, where H varies


@dataclass(frozen=True, kw_only=True)
class OverallEstimator:
    """A method with its settings, for series of n samples."""

    method: OverallMethod
    increments: Increments
    n: int
    max_scale: int | None = None
    robust: bool = True
    clip: bool = True
    level: float | None = None  # of the intervals; None if only H is wanted

    @property
    def lags(self) -> list[int]:
        """The lags of a method that has many; empty for the others."""
        method, k = self.method, self.increments.scale
        if method.default_max_scale is None:
            return []
        n = self.increments.extent(self.n)
        longest = min(self.max_scale or method.default_max_scale(n, k), (n - 1) // 2)
        return self.increments.lags(max(method.min_lags, lag_count(longest, k, MAX_LAGS)))

    @property
    def complete_counts(self) -> Floats:
        """The number of increments at each of those lags, if none is missing."""
        return np.array([self.n - self.increments.reach(lag) for lag in self.lags], np.float64)

    @property
    def sums(self) -> list[Reduction]:
        return self.method.sums(self)

    @property
    def field_names(self) -> tuple[str, ...]:
        return (*Report._fields, *self.method.more_fields) if self.level else ("H",)

    def finish(self, *sums: Floats) -> list[Floats]:
        """Return the fields for each series."""
        H, pairs, too_few, errors = self.method.estimate(self, *sums)
        too_few = too_few | (pairs < MIN_PAIRS)
        H = np.where(too_few, np.nan, H)
        if not self.level or errors is None:
            return [np.clip(H, 0, 1) if self.clip else H]

        flag = series_flag(errors.segment_flags, too_few, np.isnan(H)) | errors.flag
        freedom = np.where(self.robust & (errors.robust > 0), errors.freedom, 0)
        variance = np.where(freedom > 0, errors.robust, errors.gaussian)
        quantile = student_quantile(self.level, freedom)
        fields = report(H, variance, errors.mean_square, pairs, flag, quantile, self.clip)
        return [*fields, *(np.where(too_few, np.nan, field) for field in errors.more)]


def pairs_and_lags(estimator: OverallEstimator) -> list[Reduction]:
    """The sums of a method with many lags: Pairs by segment, and LagSums of the whole series."""
    increments, n = estimator.increments, estimator.n
    segments = Segments(0, min(2 * default_segment_length(n, increments.scale), n), n)
    return [pairs_by_segment(increments, segments), squares_by_lag(increments, estimator.lags)]
