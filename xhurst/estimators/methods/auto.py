"""The automatic method: a power law, whose short lags are distorted as the data call for."""

from xhurst.estimators.increments import Allows
from xhurst.estimators.over_lags import FitOfVariogram
from xhurst.estimators.variogram import Fitted, Variogram, fit_ladder


class OverallAuto(FitOfVariogram):
    allows = Allows.ANYTHING

    def fit(self, variogram: Variogram) -> Fitted:
        return fit_ladder(variogram)
