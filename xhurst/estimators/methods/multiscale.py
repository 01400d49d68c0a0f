"""The multiscale method: generalised least squares of log V_a on 2 ln a, from `octaves`."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.fit import Fit
from xhurst.engine.summaries import Sums
from xhurst.engine.tiles import Tile
from xhurst.engine.windows import Window
from xhurst.estimators import local, overall
from xhurst.estimators.lag_sums import LagSums
from xhurst.estimators.octaves import octaves
from xhurst.estimators.over_lags import OverLags, inflation
from xhurst.estimators.pairs import Pairs, PairSums, pairs_of
from xhurst.estimators.pooled_ratio import pooled_ratio
from xhurst.estimators.short_windows import ShortEstimates, ShortWindows, short_reach


class LocalMultiscale(local.Local):
    """Estimate H on short windows, then smooth the estimates.

    Smoothing squares over the whole window would let its loudest part decide. Every short window
    lies inside the whole one, so the estimate uses the same samples as the other methods do.
    """

    @cached_property
    def short(self) -> ShortWindows:
        reach = short_reach(self.size, self.increments.scale, self.degree)
        return ShortWindows(reach, self.increments)

    @cached_property
    def window(self) -> Window:
        n = self.n and self.n + 2 * self.short.reach
        return Window.of(self.size, self.side, self.kernel, self.degree, n)

    @cached_property
    def smoother(self) -> Window:
        return self.short.smoother(self.window)

    @property
    def period(self) -> int:
        return self.smoother.period

    @property
    def margin(self) -> int:
        return self.short.reach and self.short.reach + self.increments.first

    def estimate(self, tile: Tile) -> local.Estimate:
        short, smoother = self.short, self.smoother
        source = self.increments.source(tile, short.lags)
        pairs = pairs_of(tile, self.increments, source)
        support = self.support(tile, pairs.weight)
        estimates = short.estimate(tile, source, pairs.weight)
        fit = Fit(tile, smoother, estimates.weight, support.needed)
        H = fit.apply(estimates.weighted)

        def variance() -> Floats:
            # The increments of each lag, per valid pair.
            mass = smoother.sum(tile, estimates.weight, "mass")
            shares = tile.like("shares", short.lags)
            for count, full, share in zip(estimates.counts, estimates.full, shares, strict=True):
                smoother.sum(tile, count, share)
                share /= full * mass
            return short.tables.variance(H, shares) * fit.squared_weights() * self._variance_factor

        def phi1() -> Floats:
            return Fit(tile, self.window, pairs.weight, support.needed).mean_square(pairs.fine)

        return local.Estimate(H=H, pairs=pairs, support=support, variance=variance, phi1=phi1)

    @cached_property
    def _variance_factor(self) -> float:
        return self.short.variance_factor(self.smoother)

    def predictor(self, pairs: Pairs, targets: ShortEstimates) -> local.Predictor:
        return local.Predictor(targets.weight, lambda fit: fit.apply(targets.weighted))

    def held_out(self, reach: int) -> Window:
        # The kernel over the targets that smooths as much as the method does.
        window = ShortWindows(self.short.reach // 2, self.increments).smoother(self.window)
        return replace(window, hole=2 * reach + self.increments.first + 1)


class OverallMultiscale(OverLags):
    def default_max_scale(self) -> int:
        return min(self.n // 8, 128 * self.increments.scale)

    def estimate(self, sums: Sums) -> overall.Estimate:
        k, lags = self.increments.scale, LagSums.of(sums.totals)
        tables, finest = octaves(k, self.lags), pooled_ratio(PairSums(*sums.segments), k)
        # The noise of bridging is as if there were fewer increments.
        worth = 1 / (1 + lags.sampling_variance(k) * lags.counts / tables.own_variance(finest.H))
        squares, counts = ((y * worth)[:, None] for y in (lags.squares, lags.counts))
        full = np.array([self.n - self.increments.reach(k << j) for j in range(self.lags)], float)
        H = tables.estimate(squares, counts, full, np.empty(counts.shape[1:]))

        def errors() -> overall.Errors:
            gaussian, own = tables.variance(H, counts).ravel(), finest.errors()
            return own._replace(gaussian=gaussian, robust=gaussian * inflation(own))

        return overall.Estimate(H.ravel(), finest.pairs, errors)
