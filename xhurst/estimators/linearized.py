"""The linearized method of Mies and Wilkens: the ratio estimate, expanded about a pilot φ.

y = ½ log₂(φ₂ / φ₁) + (χ̃² / φ₂ − χ² / φ₁) / (2 ln 2)
"""

import math
from dataclasses import dataclass

import numpy as np

from xhurst._types import Floats
from xhurst.engine.blocks import shift
from xhurst.engine.cells import BlockSegments
from xhurst.engine.windows import LocalFit, Window
from xhurst.estimators.increments import Differences, Pairs, ratio_estimate
from xhurst.estimators.log import log_terms, means_of_terms
from xhurst.estimators.segments import SegmentMeans, ShortSegments
from xhurst.estimators.theory import H_PER_LOG


def default_window(N: int, degree: int) -> int:
    return max(math.ceil(N**0.7), degree + 2)


def default_lag(N: int, k: int) -> int:
    return k * max(5, math.ceil(math.cbrt(N) - 1e-9))


@dataclass(frozen=True, kw_only=True)
class Linearized(ShortSegments):
    """The pilot is the one-sided fit `lag` samples earlier. Without one, the log term is used."""

    pilot: Window
    lag: int

    single_terms = True
    has_pilot = True

    def estimate(self, chi: Differences, segments: BlockSegments) -> tuple[SegmentMeans, Floats]:
        pairs = chi.pairs()
        phi1, phi2 = self._pilot_means(chi, pairs)
        y = ratio_estimate(phi1, phi2) + (pairs.coarse / phi2 - pairs.fine / phi1) * H_PER_LOG
        started = chi.block.positions() >= self.segments.first + 2 * self.lag
        linear = np.isfinite(y) & started & (pairs.count > 0)

        log_y, has_log = log_terms(chi)
        y, logs = np.where(linear, y, log_y), has_log * ~linear
        return means_of_terms(segments, pairs, y, used=logs + linear, logs=logs)

    def _pilot_means(self, chi: Differences, pairs: Pairs) -> tuple[Floats, Floats]:
        needed = max(self.pilot.bandwidth // 2, self.pilot.degree + 1)
        fit = LocalFit(self.pilot, chi.block.all_wanted(), pairs.count, needed)
        phi1, phi2 = fit.mean(pairs.fine), fit.mean(pairs.coarse)
        phi1[~((fit.count >= needed) & (phi1 > 0) & (phi2 > 0))] = np.nan
        return shift(phi1, self.lag), shift(phi2, self.lag)

    @property
    def reach(self) -> tuple[int, int]:
        return self.increments.pair_reach + self.lag - self.pilot.first, 0

    @property
    def period(self) -> int:
        # A fit of degree 0 is the same to rounding wherever its sums start.
        return self.pilot.period if self.pilot.degree else 1
