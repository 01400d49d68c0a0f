"""The linearized method: y = ½ log₂(φ₂/φ₁) + (χ̃²/φ₂ − χ²/φ₁) / (2 ln 2), about a pilot φ."""

import math
from dataclasses import dataclass

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.fit import Fit
from xhurst.engine.segments import Slots
from xhurst.engine.tiles import Tile, delayed
from xhurst.engine.windows import Window
from xhurst.estimators.covariance import SLOPE
from xhurst.estimators.methods.log import summarise_terms
from xhurst.estimators.pairs import Pairs, unbridged_pairs
from xhurst.estimators.terms import Summary, Terms


def default_window(N: int, degree: int) -> int:
    return max(math.ceil(N**0.7), degree + 2)


def default_lag(N: int, k: int) -> int:
    return k * max(5, math.ceil(math.cbrt(N) - 1e-9))


@dataclass(frozen=True, kw_only=True)
class LinearizedTerms(Terms):
    """The pilot is the one-sided fit `lag` samples earlier. Without one, the log term stands in."""

    pilot: Window
    lag: int

    has_pilot = True

    @property
    def halo(self) -> tuple[int, int]:
        before, after = super().halo
        return before + self.lag - self.pilot.first, after

    @property
    def period(self) -> int:
        # A fit of degree 0 is the same to rounding wherever its blocks start.
        return self.pilot.period if self.pilot.degree else 1

    def evaluate(self, tile: Tile, slots: Slots) -> tuple[Summary, Floats]:
        pairs = unbridged_pairs(tile, self.increments)
        log_terms, logs = pairs.log_terms(tile)
        y = self._linearized(tile.whole(), pairs)
        steady = np.isfinite(y)
        y, logs = np.where(steady, y, log_terms), logs * ~steady
        return summarise_terms(slots, pairs, y, used=logs + steady, logs=logs)

    def _linearized(self, tile: Tile, pairs: Pairs) -> Floats:
        least = max(self.pilot.bandwidth // 2, self.pilot.degree + 1)
        enough = self.pilot.count(tile, pairs.weight, "count") >= least
        fit = Fit(tile, self.pilot, pairs.weight, lambda: enough)
        phi1, phi2 = fit.apply(pairs.fine), fit.apply(pairs.coarse)
        phi1[~(enough & (phi1 > 0) & (phi2 > 0))] = np.nan
        phi1, phi2 = delayed(phi1, self.lag), delayed(phi2, self.lag)
        y = 0.5 * np.log2(phi2 / phi1) + (pairs.coarse / phi2 - pairs.fine / phi1) * SLOPE
        early = tile.before(self.segments.first + 2 * self.lag)
        return np.where(early | (pairs.weight == 0), np.nan, y)
