"""The automatic method for whole series: alone, or under a prior from their like or their record.

Its fitted curves also tell the scale from which another method's model holds, which is what
`scale="auto"` chooses.
"""

import numpy as np

from xhurst._types import Floats
from xhurst.estimators.auto import tuning
from xhurst.estimators.auto.learning import (
    borrowed_odds,
    favouring,
    fit_borrowing,
    learn,
    model_priors,
)
from xhurst.estimators.auto.models import library
from xhurst.estimators.auto.posterior import fit_stretches, posterior_mean
from xhurst.estimators.fitted import FittedSeries, SeriesSummary
from xhurst.estimators.overall import OverallEstimate
from xhurst.estimators.variogram import Variogram, VariogramFit


def fit_auto(v: Variogram) -> VariogramFit:
    if (factor := tuning.for_spacing(v.evenly_spaced).noise_odds) == 1:
        return posterior_mean(v)
    odds = favouring(tuning.WHITE_NOISE, factor, v.unit)
    return posterior_mean(v, np.repeat(odds[:, None], len(v.inflation), axis=1))


def sampling_share(v: Variogram) -> Floats:
    """Return the share of the variance of H that is not doubt about the distortion."""
    octave = np.full(len(v.inflation), len(v.V) - 1)
    fit = fit_stretches(v, library(v.unit).prior, octave, with_sampling=True)
    return np.minimum(fit.sampling_variance / fit.variance, 1)


def twice(v: Variogram) -> Variogram:
    """Repeat each stretch, so that it teaches a prior as much as its two halves would."""
    return v.select(np.arange(2 * len(v.inflation)) // 2)


class OverallAuto(FittedSeries):
    fit_variogram = fit_auto

    def scaling_onset(self, nugget: bool, *sums: Floats) -> list[Floats]:
        """Return the least lag from which each curve has the slope H, but for any `nugget`."""
        fit = self.fitted(*sums)
        # Differences between lags are free of a nugget.
        levels = np.diff(fit.curve, axis=0) if nugget else fit.curve
        slopes = np.log2(levels[1:] / levels[:-1]) / 2
        lags = 2.0 ** np.arange(len(slopes))[:, None]
        tolerance = np.clip(2 * np.sqrt(fit.variance), *tuning.ONSET_TOLERANCE)
        bent = ~(abs(slopes - fit.H) <= tolerance) & (lags <= fit.scale_max)
        return [np.where(np.isnan(fit.H), np.nan, np.max(2 * lags * bent, axis=0, initial=1))]

    def learn_prior(self, *sums: Floats) -> list[Floats]:
        """Return what each whole record teaches of its distortion, for `PartOfRecord`."""
        return [learn(twice(self.summary(*sums).variogram), 2, tuning.SHARING, 0).T]


class PartOfRecord(OverallAuto):
    """For some times of a record, such as its winters, whose lags are too short to stand alone."""

    def estimate(self, *sums: Floats) -> OverallEstimate:
        """After the part's own sums, this takes the result of `learn_prior`."""
        summary, learnt = self.summary(*sums[:-1]), sums[-1].T
        v = summary.variogram
        priors = model_priors(learnt, tuning.SHARING, v.unit, len(self.lags) - 1)
        fit = fit_stretches(v, priors, np.arange(len(priors)))
        return self.estimate_from(summary, fit_auto(v)._replace(H=fit.H, variance=fit.variance))


def common_scale(onsets: Floats, longest: int) -> int:
    """Return the median of the series' onsets, but no power of two beyond the `longest`."""
    found = onsets[np.isfinite(onsets)]
    median = int(np.quantile(found, 0.5, method="higher")) if found.size else 1
    return min(median, 1 << (max(longest, 1).bit_length() - 1))


class Borrowing(OverallAuto):
    """Three steps: `stacked_summary` of each series, `learn_odds` for each group, and `finish`."""

    @property
    def summary_size(self) -> int:
        return 3 * len(self.lags) + 5

    def stacked_summary(self, *sums: Floats) -> list[Floats]:
        v, pairs, freedom, flat = self.summary(*sums)
        return [v.V, v.count, v.extra, v.inflation, 1.0 * v.complete, pairs, freedom, flat]

    def learn_odds(self, summaries: Floats) -> list[Floats]:
        """Return the odds of the distortions, from summaries shaped (field, group, series)."""
        groups, most = summaries.shape[1], tuning.MAX_TEACHING_SERIES
        if summaries.shape[2] > most:
            # An even sample of the series that have data, since a grid may be mostly masked.
            usable = self._unstack(summaries).variogram.usable.sum(axis=0).reshape(groups, -1) >= 2
            count = np.maximum(usable.sum(axis=1, keepdims=True), most)
            ranks = (2 * np.arange(most) + 1) * count // (2 * most)
            picks = np.take_along_axis(np.argsort(~usable, axis=1, kind="stable"), ranks, axis=1)
            summaries = np.take_along_axis(summaries, picks[None], axis=2)
        return [borrowed_odds(self._unstack(summaries).variogram, summaries.shape[2])]

    def estimate(self, *sums: Floats) -> OverallEstimate:
        """In place of sums, this takes each series' summary and its group's odds."""
        summary, odds = self._unstack(sums[0]), sums[1]
        return self.estimate_from(summary, fit_borrowing(summary.variogram, odds))

    def _unstack(self, fields: Floats) -> SeriesSummary:
        fields, increments = fields.reshape(len(fields), -1), self.increments
        (V, count, extra), (inflation, complete) = np.split(fields[:-5], 3), fields[-5:-3]
        v = Variogram(
            increments.scale, V, count, extra, inflation, complete > 0, increments.evenly_spaced
        )
        return SeriesSummary(v, *fields[-3:])
