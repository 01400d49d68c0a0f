"""Turn a fit to the variogram into a method of `overall`."""

from collections.abc import Callable
from functools import partial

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


def fitting_method(fit: Fit, min_lags: int = 2) -> OverallMethod:
    return OverallMethod(
        sums=pairs_and_lags,
        estimate=partial(_estimate, fit),
        default_max_scale=_default_max_scale,
        min_lags=min_lags,
        more_fields=("scale_min", "scale_max", "nugget", "fit_pvalue"),
    )


def fit_sums(
    fit: Fit, overall: OverallEstimator, segments: Floats, lags: Floats
) -> tuple[VariogramFit, PooledRatio]:
    """Return the fit, and the ratio estimate at the two shortest lags."""
    k, sums = overall.increments.scale, LagSums.unstack(lags)
    finest = PooledRatio(Pairs(*segments), k)
    complete = (sums.counts.T == overall.complete_counts).all(axis=1)
    inflation = finest.inflation if overall.robust else 1.0
    return fit(Variogram.of(sums, k, inflation, complete)), finest


def _estimate(fit: Fit, overall: OverallEstimator, *sums: Floats) -> OverallEstimate:
    fitted, finest = fit_sums(fit, overall, *sums)
    undefined, errors = np.isnan(fitted.H), None
    if overall.level:
        errors = OverallErrors.like(finest, fitted.variance, fitted.variance)._replace(
            mean_square=fitted.power_law_part(overall.increments.scale),
            flag=Flag.NO_SCALING_RANGE.where(~fitted.has_scaling_range & ~undefined),
            more=(fitted.scale_min, fitted.scale_max, fitted.nugget, fitted.pvalue),
        )
    return OverallEstimate(fitted.H, finest.pairs, undefined, errors)


def _default_max_scale(n: int, k: int) -> int:
    return n // 4
