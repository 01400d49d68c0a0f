"""The ratio method: H = ½ log₂(φ₂ / φ₁), where φ₁ and φ₂ are the means of χ² and χ̃²."""

from collections.abc import Sequence

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Floats
from xhurst.engine.cells import Reduction
from xhurst.engine.windows import LocalFit
from xhurst.estimators.cells import pairs_by_segment, segments_of_pairs
from xhurst.estimators.increments import Differences, Pairs, ratio_estimate
from xhurst.estimators.local import (
    LocalErrors,
    LocalEstimate,
    LocalEstimator,
    Predictor,
    ShortEstimates,
)
from xhurst.estimators.overall import (
    OverallErrors,
    OverallEstimate,
    OverallEstimator,
    PooledRatio,
)
from xhurst.estimators.report import MIN_PAIRS
from xhurst.estimators.theory import look_up, tau2_table
from xhurst.kernels import has_kernel


class LocalRatio(LocalEstimator):
    def estimate(self, chi: Differences) -> LocalEstimate:
        pairs = chi.pairs()
        fit = self.fit(chi, pairs.count)
        (phi1, phi2), lowered = fit.positive_means(pairs.fine, pairs.coarse)
        H = ratio_estimate(phi1, phi2)
        # Bridged squares are right only on average, and too few of them can add up to under 0.
        negative = np.minimum(phi1, phi2) < 0
        if not self.level:
            return LocalEstimate(H, fit.count, negative)

        variance = look_up(self.tau2_table, H) * fit.variance_factor(lowered)
        flats, flag = self.window.count(pairs.flat, chi.block), None
        if lowered is not None:
            reported = (fit.count >= self.min_periods) & np.isfinite(chi.block.at_wanted(chi.x))
            flag = Flag.DEGREE_LOWERED.where(lowered & reported)
        return LocalEstimate(H, fit.count, negative, LocalErrors(variance, phi1, flats, flag))

    @property
    def tau2_table(self) -> Floats:
        return tau2_table(self.increments.scale)

    @has_kernel("local")
    def fields(self, chi: Differences) -> Sequence[Floats]:
        """This is the commonest call, so a kernel does `estimate` and its report in one pass."""
        return super().fields(chi)

    def predictor(self, chi: Differences, targets: ShortEstimates) -> Predictor:
        pairs = chi.pairs()

        def predict(fit: LocalFit) -> Floats:
            (phi1, phi2), _ = fit.positive_means(pairs.fine, pairs.coarse)
            return ratio_estimate(phi1, phi2)

        return Predictor(pairs.count, predict)


class OverallRatio(OverallEstimator):
    @property
    def sums(self) -> list[Reduction]:
        return [pairs_by_segment(self.increments, segments_of_pairs(self.increments, self.n))]

    def estimate(self, *sums: Floats) -> OverallEstimate:
        pooled, errors = PooledRatio(Pairs(*sums[0]), self.increments.scale), None
        if self.level:
            errors = OverallErrors.like(pooled, pooled.gaussian_variance, pooled.robust_variance)
        return OverallEstimate(pooled.H, pooled.pairs, pooled.negative, errors)


def by_scale(scales: list[int], sums: Floats) -> list[Floats]:
    """Return H at each of some scales, from the `pairs_by_scale` of the sorted scales."""
    pairs = Pairs(*sums.reshape(len(scales), len(Pairs._fields), -1).swapaxes(0, 1))
    H = ratio_estimate(pairs.fine, pairs.coarse)
    H[(pairs.count < MIN_PAIRS) | (pairs.fine < 0) | (pairs.coarse < 0)] = np.nan
    return [H[np.argsort(np.argsort(scales))]]
