"""Whether two series have the same H.

Each has the estimate and the variance v that `overall` gives it. Only the sampling error s is
shared by series that move together, so with ρ as the correlation of those errors,

    Var(H_a − H_b) = v_a + v_b − 2 ρ s_a s_b

ρ is measured on the estimates in short segments of the times that both series have.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from xhurst._types import Floats, Ints
from xhurst.engine.cells import PerSegment
from xhurst.estimators.auto.whole_series import OverallAuto, sampling_share
from xhurst.estimators.cells import RUN, pairs_by_segment, segments_of_pairs
from xhurst.estimators.fitted import FittedSegments, FittedSeries, within_lags_of
from xhurst.estimators.increments import Increments, Pairs
from xhurst.estimators.overall import OverallEstimate, OverallEstimator, PooledRatio
from xhurst.estimators.registry import METHODS
from xhurst.estimators.report import Report
from xhurst.estimators.segments import SegmentEstimator, freedom_of_differences

FIELDS = ("H_a", "H_b", "difference", "stderr", "lower", "upper", "pvalue", "flag")
MIN_COMMON = 9 * RUN  # samples, as a multiple of the scale; fewer cannot show a correlation
# Otherwise rounding would pass for a difference between a series and its multiple.
_MAX_CORRELATION = 1 - 1e-6


@dataclass(frozen=True)
class SegmentErrors:
    """What each of some segments adds to the error of a method's estimate, up to a factor."""

    method: str
    increments: Increments
    n: int

    @property
    def sums(self) -> PerSegment:
        if self._estimator:
            return self._estimator.means()
        return pairs_by_segment(self.increments, segments_of_pairs(self.increments, self.n))

    def read(self, sums: Floats) -> tuple[Floats, Floats]:
        """Return the errors and the numbers of pairs, with the shape (series, segment)."""
        if not self._estimator:
            pooled = PooledRatio(Pairs(*sums), self.increments.scale)
            return pooled.shares, pooled.segments.count
        means = self._estimator.read(sums)
        errors = (means.mean - means.pooled()[0][:, None]) * means.pairs
        return errors, means.pairs - means.bridged

    @cached_property
    def _estimator(self) -> SegmentEstimator | None:
        """None for a method that pools the squares at short lags, so that loud segments decide."""
        increments, method = self.increments, METHODS[self.method]
        length = None
        if method.allows_for or not increments.evenly_spaced:
            # Series may be far less alike at long lags than at short ones.
            method = METHODS["auto"] if method.allows_for else method
            length = FittedSegments.default_length(self.n - increments.pair_reach, increments.scale)
        elif method.series and method.series.pools_squares:
            return None
        segments = segments_of_pairs(increments, self.n, length)
        return method.in_segments(increments)(increments=increments, segments=segments)


class _Side(NamedTuple):
    H: Floats
    variance: Floats
    sampling_error: Floats
    freedom: Floats  # of the variance; infinite if that is not measured
    pairs: Floats
    flag: Ints


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The estimators have one method and as many lags, give intervals, and do not clip."""

    estimators: tuple[OverallEstimator, OverallEstimator]
    common: tuple[SegmentErrors, ...]  # of each series at the times of both, if there are enough
    level: float

    def finish(self, *sums: Floats) -> list[Floats]:
        """Return FIELDS, from the sums of each estimator in turn, and then those of `common`."""
        count = len(self.estimators[0].sums)
        a, b = self._sides(sums[:count], sums[count : 2 * count])
        variance, inverse_freedom = a.variance + b.variance, 1 / np.minimum(a.freedom, b.freedom)
        if self.common:
            covariance, its_variance = self._covariance(a, b, sums[2 * count :])
            variance -= 2 * covariance
            inverse_freedom += 2 * its_variance / variance**2  # by Satterthwaite's rule
        difference, stderr, freedom = a.H - b.H, np.sqrt(variance), 1 / inverse_freedom
        freedom = np.clip(freedom, 1, 1e9)
        half_width = stderr * scipy.special.stdtrit(freedom, (1 + self.level) / 2)
        pvalue = 2 * scipy.special.stdtr(freedom, -abs(difference) / stderr)
        interval = difference - half_width, difference + half_width
        return [a.H, b.H, difference, stderr, *interval, pvalue, 1.0 * (a.flag | b.flag)]

    def _sides(self, *sums: tuple[Floats, ...]) -> list[_Side]:
        first, second = self.estimators
        if not (isinstance(first, FittedSeries) and first.more_fields):
            each = zip(self.estimators, sums, strict=True)
            return [_side(estimator, estimator.estimate(*own)) for estimator, own in each]
        # The longest lags matter to these fits, and a series with many holes may lack them.
        assert isinstance(second, FittedSeries)
        summaries = first.summary(*sums[0]), second.summary(*sums[1])
        sides = []
        for estimator, own, other in zip((first, second), summaries, summaries[::-1], strict=True):
            v = within_lags_of(own.variogram, other.variogram)
            estimate = estimator.estimate_from(own, type(estimator).fit_variogram(v))
            has_doubt = isinstance(estimator, OverallAuto) and self.common
            sides.append(_side(estimator, estimate, sampling_share(v) if has_doubt else 1.0))
        return sides

    def _covariance(self, a: _Side, b: _Side, sums: tuple[Floats, ...]) -> tuple[Floats, Floats]:
        """Return the covariance of the two estimates, and the variance with which it is known."""
        (errors_a, pairs_a), (errors_b, pairs_b) = map(SegmentErrors.read, self.common, sums)
        # Differences between neighbours are free of a slow change in H that both series share.
        x, y = np.diff(errors_a), np.diff(errors_b)
        rho = np.vecdot(x, y) / np.sqrt(np.vecdot(x, x)) / np.sqrt(np.vecdot(y, y))
        freedom = freedom_of_differences(np.count_nonzero(pairs_a * pairs_b, axis=1) - 1.0)
        known = np.isfinite(rho) & (freedom > 2)
        rho = np.minimum(rho, _MAX_CORRELATION)
        # Only the part of each error that arises at the common times is shared.
        share_a = np.minimum(pairs_a.sum(axis=1) / a.pairs, 1)
        share_b = np.minimum(pairs_b.sum(axis=1) / b.pairs, 1)
        if_identical = a.sampling_error * b.sampling_error * np.sqrt(share_a * share_b)
        covariance, variance = rho * if_identical, ((1 - rho**2) * if_identical) ** 2 / freedom
        return np.where(known, covariance, 0), np.where(known, variance, 0)


def _side(
    estimator: OverallEstimator, estimate: OverallEstimate, sampling: Floats | float = 1.0
) -> _Side:
    assert estimate.errors is not None
    report = Report(*estimator.report(estimate)[: len(Report._fields)])
    freedom = estimate.errors.freedom
    return _Side(
        H=report.H,
        variance=report.stderr**2,
        sampling_error=report.stderr * np.sqrt(sampling),
        freedom=np.where(freedom > 0, freedom, np.inf),
        pairs=report.pairs,
        flag=report.flag.astype(np.int16),
    )
