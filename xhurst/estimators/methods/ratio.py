"""The ratio method: H = ½ log₂(φ₂/φ₁), where φ₁ and φ₂ are the means of χ² and χ̃²."""

from collections.abc import Sequence

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.fit import Fit
from xhurst.engine.summaries import Sums
from xhurst.engine.tiles import Tile
from xhurst.estimators import local, overall
from xhurst.estimators.covariance import tau2_table, times_tau2
from xhurst.estimators.flags import Flag
from xhurst.estimators.fused.full import full_ratio
from xhurst.estimators.fused.level import level_ratio
from xhurst.estimators.fused.line import FRAGILE, line_ratio
from xhurst.estimators.pairs import Pairs, PairSums, pairs_of, ratio_at_rows
from xhurst.estimators.pooled_ratio import OverPairs, pooled_ratio
from xhurst.estimators.report import Report
from xhurst.estimators.short_windows import ShortEstimates


class LocalRatio(local.Local):
    def estimate(self, tile: Tile) -> local.Estimate:
        pairs = pairs_of(tile, self.increments)
        support = self.support(tile, pairs.weight)
        fit = self.fit(tile, pairs.weight, support)
        (phi1, phi2), lowered = fit.positive(pairs.fine, pairs.coarse)
        H, k = ratio_at_rows(tile, phi1, phi2), self.increments.scale

        def flag() -> Floats | None:
            return (
                None if lowered is None else lowered * support.needed() * float(Flag.DEGREE_LOWERED)
            )

        return local.Estimate(
            H=H,
            pairs=pairs,
            support=support,
            variance=lambda: times_tau2(fit.squared_weights(lowered), H, tile.kept, k),
            phi1=lambda: phi1,
            flag=flag,
        )

    def predictor(self, tile: Tile, pairs: Pairs, targets: ShortEstimates) -> local.Predictor:
        def predict(fit: Fit) -> Floats:
            (phi1, phi2), _ = fit.positive(pairs.fine, pairs.coarse)
            return ratio_at_rows(tile, phi1, phi2)

        return local.Predictor(pairs.weight, predict)

    @property
    def light(self) -> bool:
        return self.fuses and not self.level and self.increments.direct

    def work(self, tile: Tile) -> Sequence[Floats]:
        window = self.window
        if tile.memory or len(window.pieces) > 1 or self.degree > (0 if self.level else 1):
            return super().work(tile)
        if self.level:
            out = Report(*tile.like("report", len(Report._fields)))
            job = self.full_job(tile, self.reading(tile), out, flats=out.flag)
            full_ratio(tile, window, job, tau2_table(self.increments.scale, False))
            return out
        fused = line_ratio if self.degree else level_ratio
        H = fused(tile, self.reading(tile), window, self.min_periods, self.clip)
        if self.degree and (tile.view(H) == FRAGILE).any():
            (direct,) = super().work(tile)
            np.copyto(H, direct, where=H == FRAGILE)
        return [H]


class OverallRatio(OverPairs):
    def estimate(self, sums: Sums) -> overall.Estimate:
        return pooled_ratio(PairSums(*sums.segments), self.increments.scale)
