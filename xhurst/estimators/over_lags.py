"""What the estimators of one H from many lags share."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.segments import Segments
from xhurst.engine.summaries import Sums
from xhurst.engine.tiles import Block
from xhurst.estimators.flags import Flag
from xhurst.estimators.lag_sums import LagSums, block_lag_sums
from xhurst.estimators.octaves import lag_count
from xhurst.estimators.overall import Errors, Estimate
from xhurst.estimators.pairs import PairSums, usual_length
from xhurst.estimators.pooled_ratio import OverPairs, pooled_ratio
from xhurst.estimators.report import ESTIMATE
from xhurst.estimators.variogram import Fitted, Variogram, longest_lag
from xhurst.estimators.variogram.lags import MOST_LAGS


@dataclass(frozen=True, kw_only=True)
class OverLags(OverPairs):
    """The pairs of the finest octave are summed over segments, and each lag over the whole."""

    max_scale: int | None = None

    fewest_lags: ClassVar[int] = 2

    @abstractmethod
    def default_max_scale(self) -> int:
        """Return the longest lag where none is given."""

    @property
    def lags(self) -> int:
        longest = min(self.max_scale or self.default_max_scale(), (self.n - 1) // 2)
        return max(self.fewest_lags, lag_count(longest, self.increments.scale, MOST_LAGS))

    @property
    def longest_lag(self) -> int:
        return self.increments.scale << (self.lags - 1)

    @cached_property
    def segments(self) -> Segments:
        return Segments(0, min(2 * usual_length(self.n, self.increments.scale), self.n), self.n)

    @property
    def halo(self) -> tuple[int, int]:
        return (self.increments.scale << self.lags) + 1, 2 * self.segments.length

    @property
    def totals(self) -> int:
        return len(LagSums._fields) * self.lags

    def total(self, block: Block) -> Floats:
        return block_lag_sums(block, self.increments, self.lags)


def inflation(finest: Errors) -> Floats:
    """Return by how much heavy tails and changing volatility raise the finest octave's variance.

    Long increments are correlated across segments, where the delta method would miss part of their
    variance. So theirs is the Gaussian one, times this.
    """
    return np.where(finest.freedom > 0, np.fmax(finest.robust / finest.gaussian, 1), 1)


def power_law_part(fitted: Fitted, k: int) -> Floats:
    """Return A k^2H, the mean χ² that is left at the lag k without the nugget."""
    first = np.nan_to_num(np.log2(fitted.scale_min / k)).astype(np.intp)
    V = np.take_along_axis(fitted.curve, first[None], axis=0).ravel()
    return np.maximum(V * (1 - fitted.nugget), 0) * 4.0 ** (-first * fitted.H)


class FitOfVariogram(OverLags):
    """H from a curve that is fitted to V_a, and need not be a power law at the shortest lags."""

    @abstractmethod
    def fit(self, variogram: Variogram) -> Fitted:
        """Fit the method's curve."""

    def default_max_scale(self) -> int:
        return longest_lag(self.n, self.increments.scale)

    @property
    def fields(self) -> tuple[str, ...]:
        own = "scale_min", "scale_max", "nugget", "fit_pvalue"
        return (*ESTIMATE, *own) if self.level else super().fields

    def fitted(self, sums: Sums) -> tuple[Fitted, Estimate]:
        """Return the fit, and the finest octave's own estimate."""
        k = self.increments.scale
        finest = pooled_ratio(PairSums(*sums.segments), k)
        factor = inflation(finest.errors()) if self.robust else np.ones_like(finest.H)
        return self.fit(LagSums.of(sums.totals).variogram(k, factor)), finest

    def estimate(self, sums: Sums) -> Estimate:
        fitted, finest = self.fitted(sums)

        def errors() -> Errors:
            own, undefined = finest.errors(), np.isnan(fitted.H)
            found = fitted.scale_min, fitted.scale_max, fitted.nugget, fitted.pvalue
            return own._replace(
                gaussian=fitted.variance,
                robust=fitted.variance,
                phi1=power_law_part(fitted, self.increments.scale),
                flag=Flag.NO_SCALING_RANGE.where(~fitted.fits & ~undefined),
                more=found,
            )

        return Estimate(fitted.H, finest.pairs, errors, few=np.isnan(fitted.H))
