"""One H for each whole series of uneven samples."""

import math
from dataclasses import replace

import numpy as np

from xhurst._types import Floats
from xhurst.engine.cells import PerInterval, Reduction, Segments
from xhurst.estimators.methods import multiscale, nugget
from xhurst.estimators.overall import OverallErrors, OverallEstimate, OverallEstimator
from xhurst.estimators.uneven import variogram as uneven
from xhurst.estimators.uneven.triples import TripleSums
from xhurst.estimators.variogram.families import WHITE_NOISE
from xhurst.estimators.variogram.overall import SeriesSummary, fitting_method
from xhurst.estimators.variogram.posterior import posterior_mean
from xhurst.estimators.variogram.priors import favouring
from xhurst.estimators.variogram.sample import Variogram, VariogramFit

_SEGMENT = 4096  # rows; the sums are taken over segments, and then added up
# Cores, ticks and light curves nearly always carry measurement noise, so its prior is raised by
# this factor. tests/studies/uneven.py measures the result.
_NOISE_ODDS = 8.0


def fit_auto(v: Variogram) -> VariogramFit:
    odds = favouring(WHITE_NOISE, _NOISE_ODDS, v.unit)
    return posterior_mean(v, np.repeat(odds[:, None], len(v.inflation), axis=1))


def _sums(overall: OverallEstimator) -> list[Reduction]:
    count = math.ceil(overall.n / _SEGMENT)
    segments = Segments(0, overall.n // count, overall.n)
    each = uneven.triples_by_segment(overall.increments, segments, overall.lags)
    return [PerInterval(each, (0, segments.count))]


def _summary(overall: OverallEstimator, fields: Floats) -> SeriesSummary:
    sums = TripleSums.unstack(fields)
    pairs, v = uneven.pairs(sums), uneven.variogram(sums, overall.robust)
    return SeriesSummary(v, pairs, freedom=np.zeros_like(pairs), flat=uneven.flat_flag(sums))


def _multiscale(overall: OverallEstimator, fields: Floats) -> OverallEstimate:
    v, pairs, freedom, flat = _summary(overall, fields)
    H, variance = uneven.fit_power_law(v)
    errors = OverallErrors(
        variance, variance, freedom, uneven.first_mean_square(v, H), flat[:, None]
    )
    return OverallEstimate(H, pairs, too_few=np.isnan(H), errors=errors)


def _two_lags(n: int, k: int) -> int:
    return 2


MULTISCALE = replace(multiscale.OVERALL, sums=_sums, summary=_summary, estimate=_multiscale)
NUGGET = replace(nugget.OVERALL, sums=_sums, summary=_summary)
AUTO = replace(fitting_method(fit_auto), sums=_sums, summary=_summary)
RATIO = replace(MULTISCALE, default_max_scale=_two_lags)  # for `scaling`
