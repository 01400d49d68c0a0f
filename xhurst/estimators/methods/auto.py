"""The automatic method: a power law, whose short lags are distorted as the data call for.

The formula for a whole series is in `variogram/posterior.py`. Its fitted curves also tell the scale
from which another method's model holds, which is what `scale="auto"` chooses.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from xhurst._types import Floats
from xhurst.estimators.overall import OverallEstimate, OverallEstimator
from xhurst.estimators.variogram.overall import SeriesSummary, fit_summary, fit_sums, fitting_method
from xhurst.estimators.variogram.posterior import posterior_mean
from xhurst.estimators.variogram.priors import borrowed_odds, fit_borrowing

OVERALL = fitting_method(posterior_mean)


def learn_odds(overall: OverallEstimator, summaries: Floats) -> list[Floats]:
    """Return each group's odds of the distortions, from summaries (field, group, series)."""
    summary = SeriesSummary.unstack(summaries.reshape(len(summaries), -1), overall.increments.scale)
    return [borrowed_odds(summary.variogram, summaries.shape[2])]


def _with_odds(overall: OverallEstimator, summaries: Floats, odds: Floats) -> OverallEstimate:
    fit = partial(fit_borrowing, odds=odds)
    return fit_summary(fit, overall, SeriesSummary.unstack(summaries, overall.increments.scale))


# This takes each series' summary and its group's odds, in place of the sums.
BORROWING = replace(OVERALL, estimate=_with_odds)


def scaling_onset(overall: OverallEstimator, nugget: bool, *sums: Floats) -> list[Floats]:
    """Return the least lag from which each series' curve has the slope H, but for any `nugget`."""
    fit = fit_sums(posterior_mean, overall, *sums)
    # Differences between lags are free of a nugget.
    levels = np.diff(fit.curve, axis=0) if nugget else fit.curve
    slopes = np.log2(levels[1:] / levels[:-1]) / 2
    lags = 2.0 ** np.arange(len(slopes))[:, None]
    tolerance = np.clip(2 * np.sqrt(fit.variance), 0.03, 0.05)
    bent = ~(abs(slopes - fit.H) <= tolerance) & (lags <= fit.scale_max)
    return [np.where(np.isnan(fit.H), np.nan, np.max(2 * lags * bent, axis=0, initial=1))]


def common_scale(onsets: Floats, longest: int) -> int:
    """Return the median of the series' onsets, but no power of two beyond the `longest`."""
    found = onsets[np.isfinite(onsets)]
    median = int(np.quantile(found, 0.5, method="higher")) if found.size else 1
    return min(median, 1 << (max(longest, 1).bit_length() - 1))
