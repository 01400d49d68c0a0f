"""One H for a whole series: what its estimators share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Bools, Floats, Ints
from xhurst.engine.cells import Reduction
from xhurst.estimators.increments import Increments, Pairs, ratio_estimate
from xhurst.estimators.report import MIN_PAIRS, Report, report, series_flag, student_quantile
from xhurst.estimators.theory import H_PER_LOG, tau2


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
        return (self.shares**2).sum(axis=1) * (self.freedom + 1) / self.freedom

    @property
    def shares(self) -> Floats:
        """Each segment's share in the error of H, by the delta method."""
        segments, total = self.segments, self.total
        shares = segments.coarse / total.coarse[:, None] - segments.fine / total.fine[:, None]
        return H_PER_LOG * shares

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
class OverallEstimator(ABC):
    """A method of `overall` with its settings, for series of n samples."""

    increments: Increments
    n: int
    max_scale: int | None = None
    robust: bool = True
    clip: bool = True
    level: float | None = None  # of the intervals; None if only H is wanted

    min_lags: ClassVar[int] = 2
    more_fields: ClassVar[tuple[str, ...]] = ()
    pools_squares: ClassVar[bool] = True  # so that the loudest stretch decides, where H varies

    @property
    @abstractmethod
    def sums(self) -> list[Reduction]:
        """What to sum in the one pass over the data."""

    @abstractmethod
    def estimate(self, *sums: Floats) -> OverallEstimate:
        """Apply the method's formula to those sums."""

    @property
    def lags(self) -> list[int]:
        """The lags of a method that has a choice of them."""
        return []

    @property
    def least_lag(self) -> int:
        """The lag up to which the method must read, to have a result."""
        return self.increments.lags(self.min_lags)[-1]

    @property
    def longest_lag(self) -> int:
        return max(self.lags, default=self.least_lag)

    @property
    def field_names(self) -> tuple[str, ...]:
        return (*Report._fields, *self.more_fields) if self.level else ("H",)

    def finish(self, *sums: Floats) -> list[Floats]:
        """Return the fields for each series."""
        return self.report(self.estimate(*sums))

    def report(self, estimate: OverallEstimate) -> list[Floats]:
        H, pairs, too_few, errors = estimate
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
