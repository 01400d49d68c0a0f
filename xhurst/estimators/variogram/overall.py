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

    variogram: Variogram
    pairs: Floats
    freedom: Floats
    flat: Floats  # the flag, if any pair is flat

    @staticmethod
    def field_count(lags: int) -> int:
        return 3 * lags + 5

    @classmethod
    def unstack(cls, fields: Floats, k: int) -> "SeriesSummary":
        (V, count, extra), (inflation, complete) = np.split(fields[:-5], 3), fields[-5:-3]
        return cls(Variogram(k, V, count, extra, inflation, complete > 0), *fields[-3:])


def summarise(overall: OverallEstimator, *sums: Floats) -> SeriesSummary:
    assert overall.method.summary is not None
    return overall.method.summary(overall, *sums)


def stacked_summary(overall: OverallEstimator, *sums: Floats) -> list[Floats]:
    v, pairs, freedom, flat = summarise(overall, *sums)
    return [v.V, v.count, v.extra, v.inflation, 1.0 * v.complete, pairs, freedom, flat]


def _of_even_samples(overall: OverallEstimator, segments: Floats, lags: Floats) -> SeriesSummary:
    k, sums = overall.increments.scale, LagSums.unstack(lags)
    finest = PooledRatio(Pairs(*segments), k)
    complete = (sums.counts.T == overall.complete_counts).all(axis=1)
    v = Variogram.of(sums, k, finest.inflation if overall.robust else 1.0, complete)
    return SeriesSummary(v, finest.pairs, finest.freedom, finest.segment_flags.max(axis=1))


def fitting_method(fit: Fit, min_lags: int = 2) -> OverallMethod:
    return OverallMethod(
        sums=pairs_and_lags,
        summary=_of_even_samples,
        estimate=partial(_estimate, fit),
        default_max_scale=_default_max_scale,
        min_lags=min_lags,
        more_fields=("scale_min", "scale_max", "nugget", "fit_pvalue"),
    )


def fit_sums(fit: Fit, overall: OverallEstimator, *sums: Floats) -> VariogramFit:
    return fit(summarise(overall, *sums).variogram)


def fit_summary(fit: Fit, overall: OverallEstimator, summary: SeriesSummary) -> OverallEstimate:
    fitted = fit(summary.variogram)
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
    return fit_summary(fit, overall, summarise(overall, *sums))


def _default_max_scale(n: int, k: int) -> int:
    return n // 4
