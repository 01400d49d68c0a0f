"""The automatic method in segments, under a prior that some long pieces of the series teach."""

from dataclasses import dataclass

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.estimators.auto import tuning
from xhurst.estimators.auto.learning import learn, model_priors
from xhurst.estimators.auto.posterior import StretchFit, fit_stretches, posterior_mean
from xhurst.estimators.auto.tuning import Sharing
from xhurst.estimators.cells import lags_for
from xhurst.estimators.fitted import FittedSegments
from xhurst.estimators.variogram import Fit, Variogram


@dataclass(frozen=True, kw_only=True)
class AutoSegments(FittedSegments):
    fit_variogram: Fit = posterior_mean

    def fit_segments(self, sums: Floats) -> tuple[Floats, Floats]:
        sharing = tuning.for_spacing(self.increments.evenly_spaced).segment_sharing
        fit = self._fit(
            self.variograms(sums, self.longest_lag), self._pieces(sums), sums.shape[1], sharing
        )
        return fit.H, fit.variance

    def refit(self, sums: Floats, regime: Ints, count: int) -> tuple[Floats, Floats]:
        regimes = self.joined(sums, regime, count)
        fit = self._fit(regimes, regimes, len(regime), tuning.SHARING)
        return fit.H, np.sqrt(fit.variance)

    def _pieces(self, sums: Floats) -> Variogram:
        _, series, count = sums.shape
        piece = np.broadcast_to(np.arange(count) * tuning.PIECES // count, (series, count))
        return self.joined(sums, piece, tuning.PIECES)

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
