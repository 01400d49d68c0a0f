"""The multiscale method: generalised least squares of log V_a on 2 ln a, from `octaves`."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from xhurst.engine.arrays import Bools, Floats
from xhurst.engine.fit import Fit
from xhurst.engine.grid import Grid
from xhurst.engine.summaries import Sums
from xhurst.engine.tiles import Tile
from xhurst.engine.windows import Window
from xhurst.estimators import local, overall
from xhurst.estimators.lag_sums import LagSums
from xhurst.estimators.octaves import octaves
from xhurst.estimators.on_grid import OnGrid
from xhurst.estimators.over_lags import OverLags, inflation
from xhurst.estimators.pairs import Pairs, PairSums, pairs_of
from xhurst.estimators.pooled_ratio import pooled_ratio
from xhurst.estimators.short_windows import ShortEstimates, ShortWindows, short_reach

_CELLS = 15  # at least, in a short window


class LocalMultiscale(OnGrid):
    """Estimate H on short windows, then smooth the estimates.

    Smoothing squares over the whole window would let its loudest part decide. Every short window
    lies inside the whole one, so the estimate uses the same samples as the other methods do.
    """

    @cached_property
    def short(self) -> ShortWindows:
        reach = short_reach(self.size, self.increments.scale, self.degree)
        # Cells so short that they move H by a small share of its error. They tell more where the
        # weights end abruptly, and too much in a fit of higher degree.
        tapers = self.side == "both" and self.kernel != "uniform"
        cells = (2 * reach + 1) // (_CELLS if tapers else 2 * _CELLS)
        exact = self.degree > 0 or self.kernel == "triangular"
        step = 1 if exact or cells < 2 else cells - cells % 2
        return ShortWindows(reach, self.increments, step)

    @cached_property
    def window(self) -> Window:
        n = self.n and self.n + 2 * self.short.reach
        return Window.of(self.size, self.side, self.kernel, self.degree, n)

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.window, self.side, self.short.step)

    @cached_property
    def smoother(self) -> Window:
        """The kernel over the short windows, each of which is counted at its last cell."""
        k, step, extent = self.increments.scale, self.short.step, self.short.extent
        rows = self.short.smoother(self.window)
        centre = Fraction(2 * (extent - 2 * k) + sum(self.grid.served) - (step - 1), 2 * step)
        first, last = self.grid.inside(before=2 * extent - 4 * k, after=0)
        return replace(
            rows,
            first=max(first, math.ceil(centre + Fraction(rows.first, step))),
            last=min(last, math.floor(centre + Fraction(rows.last, step))),
            bandwidth=Fraction(rows.bandwidth, step),
            centre=centre,
        )

    @property
    def period(self) -> int:
        return self.smoother.period if self.degree else super().period

    @property
    def solved(self) -> int:
        return 2 if self.level else 1

    @property
    def cell_reach(self) -> int:
        return (self.increments.scale << self.short.lags) + 3 * self.grid.step

    @property
    def overhang(self) -> int:
        return 2 * self.short.extent

    def solve(self, tile: Tile, cells: Tile, top: int) -> list[Floats]:
        short, smoother = self.short, self.smoother

        def needed() -> Bools:
            # It is asked only for a degree over 0, and then each cell is a row.
            due = np.zeros(cells.x.shape, bool)
            due[:, tile.skip - top : tile.stop - top] = support.needed()[:, tile.skip : tile.stop]
            return due

        if self.degree:
            support = self.support(tile, pairs_of(tile, self.increments).weight)
        estimates = short.estimate(tile, cells, top)
        # The pattern does not tell where a short window has no H.
        cells = cells.with_pattern(estimates.weight)
        fit = Fit(cells, smoother, estimates.weight, needed)
        H = fit.apply(estimates.weighted)
        if not self.level:
            return [H]

        def shares() -> Floats:
            """The increments of each lag, per valid pair."""
            out = cells.like("shares", short.lags)
            for counts, full, share in zip(estimates.counts, estimates.full, out, strict=True):
                np.divide(fit.level(counts), full, out=share)
            return out[:, :, used]

        used, variance = self.grid.in_use(tile, top), cells.like("variance")
        variance[:, used] = short.tables.variance(H[:, used], cells.once("shares", shares))
        variance *= cells.once("Σw²", lambda: fit.squared_weights() * self._variance_factor)
        return [H, variance]

    @cached_property
    def _variance_factor(self) -> float:
        return self.short.variance_factor(self.short.smoother(self.window)) / self.short.step

    def predictor(self, tile: Tile, pairs: Pairs, targets: ShortEstimates) -> local.Predictor:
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
        squares, counts = lags.squares * worth, lags.counts * worth
        full = np.array([self.n - self.increments.reach(k << j) for j in range(self.lags)], float)
        H = tables.estimate(squares, counts, full)

        def errors() -> overall.Errors:
            gaussian, own = tables.variance(H, counts), finest.errors()
            return own._replace(gaussian=gaussian, robust=gaussian * inflation(own))

        return overall.Estimate(H, finest.pairs, errors)
