"""The ratio method: H = ½ log₂(φ₂/φ₁), where φ₁ and φ₂ are the means of χ² and χ̃²."""

from functools import cached_property

from xhurst.engine.arrays import Floats
from xhurst.engine.fit import Fit
from xhurst.engine.summaries import Sums
from xhurst.engine.tiles import Tile
from xhurst.estimators import local, overall
from xhurst.estimators.covariance import tau2
from xhurst.estimators.flags import Flag
from xhurst.estimators.methods.ratio_fused import clipped_ratio
from xhurst.estimators.pairs import Pairs, PairSums, pairs_of, ratio
from xhurst.estimators.pooled_ratio import OverPairs, pooled_ratio
from xhurst.estimators.short_windows import ShortEstimates


class LocalRatio(local.Local):
    def estimate(self, tile: Tile) -> local.Estimate:
        pairs = pairs_of(tile, self.increments)
        support = self.support(tile, pairs.weight)
        fit = Fit(tile, self.window, pairs.weight, support.needed)
        (phi1, phi2), lowered = fit.positive([pairs.fine, pairs.coarse])
        H = ratio(phi1, phi2)
        return local.Estimate(
            H=H,
            pairs=pairs,
            support=support,
            variance=lambda: tau2(H, self.increments.scale) * fit.squared_weights(lowered),
            phi1=lambda: phi1,
            flag=lambda: Flag.DEGREE_LOWERED.where(support.needed & lowered),
        )

    def predictor(self, pairs: Pairs, targets: ShortEstimates) -> local.Predictor:
        def predict(fit: Fit) -> Floats:
            (phi1, phi2), _ = fit.positive([pairs.fine, pairs.coarse])
            return ratio(phi1, phi2)

        return local.Predictor(pairs.weight, predict)

    @cached_property
    def _fused(self) -> bool:
        return self.degree == 0 and len(self.window.pieces) == 1 and self.clip and not self.level

    @property
    def light(self) -> bool:
        return self._fused and self.increments.direct

    def work(self, tile: Tile) -> list[Floats]:
        if self._fused:
            return [clipped_ratio(tile, self.increments, self.window, self.min_periods)]
        return super().work(tile)


class OverallRatio(OverPairs):
    def estimate(self, sums: Sums) -> overall.Estimate:
        return pooled_ratio(PairSums(*sums.segments), self.increments.scale)
