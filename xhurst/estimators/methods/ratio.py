"""The ratio method: H = ½ log₂(φ₂/φ₁), where φ₁ and φ₂ are the means of χ² and χ̃²."""

from functools import cached_property

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.fit import Fit
from xhurst.engine.segments import Slots
from xhurst.engine.tiles import Block, Tile
from xhurst.estimators import local, overall
from xhurst.estimators.covariance import SLOPE, tau2
from xhurst.estimators.flags import Flag
from xhurst.estimators.methods.ratio_fused import clipped_ratio
from xhurst.estimators.pairs import Pairs, PairSums, pairs_of, ratio, sum_pairs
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


class OverallRatio(overall.Overall):
    @property
    def width(self) -> int:
        return len(PairSums._fields)

    def summarise(self, block: Block) -> Floats:
        increments = self.increments

        def work(tile: Tile) -> PairSums:
            return sum_pairs(Slots(self.segments, tile), increments.source(tile), increments.first)

        return self.segments.reduce(
            block, work, fields=self.width, halo=self.halo, light=increments.direct
        )

    def estimate(self, sums: Floats) -> overall.Estimate:
        return pooled_ratio(PairSums(*sums), self.increments.scale)


def pooled_ratio(segments: PairSums, k: int) -> overall.Estimate:
    """Estimate from the sums of all segments, with the delta method for the robust variance."""
    whole = segments.total()
    H = ratio(whole.fine, whole.coarse)

    def errors() -> overall.Errors:
        # Each segment's share in the error of H.
        shares = segments.coarse / whole.coarse[:, None] - segments.fine / whole.fine[:, None]
        freedom = np.maximum(np.count_nonzero(segments.pairs, axis=1) - 1.0, 0)
        return overall.Errors(
            gaussian=tau2(H, k) / whole.pairs,
            robust=((SLOPE * shares) ** 2).sum(axis=1) * (freedom + 1) / freedom,
            freedom=freedom,
            phi1=whole.fine / whole.pairs,
            notes=float(Flag.FLAT) * (segments.flats > 0),
        )

    return overall.Estimate(H, whole.pairs, errors)
