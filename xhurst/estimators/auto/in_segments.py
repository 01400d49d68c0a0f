"""The automatic method in segments, under a prior that some long pieces of the series teach."""

from dataclasses import dataclass

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.estimators.auto import tuning
from xhurst.estimators.auto.learning import learn, model_priors
from xhurst.estimators.auto.posterior import StretchFit, fit_stretches
from xhurst.estimators.auto.tuning import Sharing
from xhurst.estimators.auto.whole_series import fit_auto, twice
from xhurst.estimators.cells import lags_for
from xhurst.estimators.fitted import FittedSegments, within_lags_of
from xhurst.estimators.segments import SegmentMeans, Sides
from xhurst.estimators.variogram import Fit, Variogram


@dataclass(frozen=True, kw_only=True)
class AutoSegments(FittedSegments):
    fit_variogram: Fit = fit_auto

    def fit_segments(self, sums: Floats) -> tuple[Floats, Floats]:
        fit = self._in_segments(sums)
        return fit.H, fit.variance

    def read_with_doubt(self, sums: Floats) -> tuple[SegmentMeans, Floats]:
        """The doubt about the distortion is the same in every segment, and does not average out.

        The whole series has longer lags, and so less doubt, but it is biased by up to the spread of
        H over time. So the segments move towards its H, as far as the two precisions warrant.
        """
        fit = self._in_segments(sums, with_sampling=True)
        means = self.means_of(sums, fit.H, fit.variance)
        (H, total), kept = means.pooled(), means.pairs > 0

        def mean(y: Floats) -> Floats:
            return np.vecdot(np.where(kept, y, 0), means.pairs) / total

        inflation = tuning.for_spacing(self.increments.evenly_spaced).learning_inflation
        doubt = mean(np.maximum(inflation * fit.variance - fit.sampling_variance, 0))
        of_mean = doubt + mean(fit.sampling_variance) / kept.sum(axis=1)
        spread = np.maximum(mean((fit.H - H[:, None]) ** 2 - fit.sampling_variance), 0)
        whole = self.fit_variogram(self.joined(sums, np.zeros(kept.shape, int), 1))
        share = np.nan_to_num(of_mean / (of_mean + whole.variance + spread))
        shift = np.nan_to_num(share * (whole.H - H))[:, None]
        # The two errors are far from independent, so their variances get those shares too.
        doubt = np.minimum(doubt, 2 * (1 - share) * of_mean)
        return means._replace(mean=means.mean + shift * kept), np.sqrt(doubt)

    def refit(self, sums: Floats, regime: Ints, count: int) -> tuple[Floats, Floats]:
        regimes = self.joined(sums, regime, count)
        fit = self._fit(regimes, regimes, len(regime), tuning.SHARING)
        return fit.H, np.sqrt(fit.variance)

    def compare_sides(self, sums: Floats, split: int, robust: bool) -> Sides:
        """Both are read at the same lags under one prior, so most of their doubt cancels."""
        _, series, count = sums.shape
        v = self.joined(sums, np.broadcast_to(np.arange(count) >= split, (series, count)) * 1, 2)
        other_side = v.select(np.arange(2 * series) ^ 1)
        v = within_lags_of(v, other_side)
        fit = self._fit(v, twice(v), series, tuning.SHARING, with_sampling=True)
        doubt = np.maximum(fit.variance - fit.sampling_variance, 0)
        variance = fit.sampling_variance + tuning.UNSHARED_DOUBT * doubt if robust else fit.variance
        return Sides(fit.H[:, 0], fit.H[:, 1], variance.sum(axis=1))

    def _in_segments(self, sums: Floats, with_sampling: bool = False) -> StretchFit:
        _, series, count = sums.shape
        piece = np.broadcast_to(np.arange(count) * tuning.PIECES // count, (series, count))
        each, pieces = (
            self.variograms(sums, self.longest_lag),
            self.joined(sums, piece, tuning.PIECES),
        )
        sharing = tuning.for_spacing(self.increments.evenly_spaced).segment_sharing
        return self._fit(each, pieces, series, sharing, with_sampling)

    def _fit(
        self,
        stretches: Variogram,
        pieces: Variogram,
        series: int,
        sharing: Sharing,
        with_sampling: bool = False,
    ) -> StretchFit:
        """Fit each series' stretches under the prior from its pieces, as (series, stretch)."""
        octave = len(lags_for(self.segments.length, self.increments)) - 1
        learnt = learn(pieces, len(pieces.inflation) // series, sharing, octave)
        priors = model_priors(learnt, sharing, stretches.unit, octave)
        own = np.repeat(np.arange(series), len(stretches.inflation) // series)
        fit = fit_stretches(stretches, priors, own, with_sampling)
        return StretchFit(*(field.reshape(series, -1) for field in fit))
