"""Turn a fit to the variogram into a method of `overall`."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Floats
from xhurst.engine.cells import LagSums
from xhurst.estimators.increments import Pairs
from xhurst.estimators.overall import (
    OverallErrors,
    OverallEstimate,
    OverallEstimator,
    OverallMethod,
    pairs_and_lags,
)
from xhurst.estimators.sums import PooledRatio
from xhurst.estimators.variogram.sample import Variogram, VariogramFit

Fit = Callable[[Variogram], VariogramFit]


class SeriesSummary(NamedTuple):
    """All that a fit and its report need of each series."""

    lags: Floats  # the fields of LagSums, for each lag
    inflation: Floats
    pairs: Floats
    freedom: Floats
    flat: Floats  # the flag, if any pair is flat

    @classmethod
    def of(cls, overall: OverallEstimator, segments: Floats, lags: Floats) -> "SeriesSummary":
        finest = PooledRatio(Pairs(*segments), overall.increments.scale)
        inflation = finest.inflation if overall.robust else np.ones_like(finest.pairs)
        return cls(lags, inflation, finest.pairs, finest.freedom, finest.segment_flags.max(axis=1))

    @classmethod
    def unstack(cls, fields: Floats) -> "SeriesSummary":
        return cls(fields[:-4], *fields[-4:])

    @staticmethod
    def field_count(lags: int) -> int:
        return len(LagSums._fields) * lags + 4

    def variogram(self, overall: OverallEstimator) -> Variogram:
        sums = LagSums.unstack(self.lags)
        complete = (sums.counts.T == overall.complete_counts).all(axis=1)
        return Variogram.of(sums, overall.increments.scale, self.inflation, complete)


def fitting_method(fit: Fit, min_lags: int = 2) -> OverallMethod:
    return OverallMethod(
        sums=pairs_and_lags,
        estimate=partial(_estimate, fit),
        default_max_scale=_default_max_scale,
        min_lags=min_lags,
        more_fields=("scale_min", "scale_max", "nugget", "fit_pvalue"),
    )


def fit_sums(fit: Fit, overall: OverallEstimator, *sums: Floats) -> VariogramFit:
    return fit(SeriesSummary.of(overall, *sums).variogram(overall))


def fit_summary(fit: Fit, overall: OverallEstimator, summary: SeriesSummary) -> OverallEstimate:
    fitted = fit(summary.variogram(overall))
    undefined, errors = np.isnan(fitted.H), None
    if overall.level:
        errors = OverallErrors(
            gaussian=fitted.variance,
            robust=fitted.variance,
            freedom=summary.freedom,
            mean_square=fitted.power_law_part(overall.increments.scale),
            segment_flags=summary.flat[:, None],
            flag=Flag.NO_SCALING_RANGE.where(~fitted.has_scaling_range & ~undefined),
            more=(fitted.scale_min, fitted.scale_max, fitted.nugget, fitted.pvalue),
        )
    return OverallEstimate(fitted.H, summary.pairs, undefined, errors)


def _estimate(fit: Fit, overall: OverallEstimator, *sums: Floats) -> OverallEstimate:
    return fit_summary(fit, overall, SeriesSummary.of(overall, *sums))


def _default_max_scale(n: int, k: int) -> int:
    return n // 4
