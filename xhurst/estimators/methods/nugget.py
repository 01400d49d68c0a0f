"""The nugget method: one fit of E V_a = A a^2H + D, from `variogram`."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.fit import Fit
from xhurst.engine.grid import Grid
from xhurst.engine.tiles import Tile
from xhurst.engine.windows import Window
from xhurst.estimators.increments import Allows
from xhurst.estimators.lag_sums import Cells, LagSums, sum_lags
from xhurst.estimators.local import Estimate, Local, Predictor
from xhurst.estimators.octaves import lag_count
from xhurst.estimators.over_lags import MOST_LAGS, FitOfVariogram, power_law_part
from xhurst.estimators.pairs import Pairs, pairs_of
from xhurst.estimators.short_windows import ShortEstimates
from xhurst.estimators.variogram import Fitted, Variogram, fit_nugget

_CELLS = 32  # in a window
# How many lags before its last sample an increment is placed, so that none leaves the window.
_LEAD = {"past": 0, "both": 1, "future": 2}


class OverallNugget(FitOfVariogram):
    allows = Allows.NUGGET
    fewest_lags = 3

    def fit(self, variogram: Variogram) -> Fitted:
        return fit_nugget(variogram)


class LocalNugget(Local):
    """The fit on kernel-weighted V_a, solved on a grid, since H(t) is smooth."""

    allows = Allows.NUGGET
    fewest_scales = 64

    @cached_property
    def _size(self) -> int:
        # A far longer window than the series would have too coarse a grid.
        return min(self.size, max(4 * (self.n or self.size), 64 * self.increments.scale))

    @cached_property
    def grid(self) -> Grid:
        window = Window.of(self._size, self.side, self.kernel, self.degree)
        return Grid(window, self.side, self._size // _CELLS)

    @cached_property
    def smoothers(self) -> list[Window]:
        """Each lag's window of cells."""
        k, lead = self.increments.scale, _LEAD[self.side]
        lags = [k << j for j in range(max(4, lag_count(self._size // 16, k, MOST_LAGS)))]
        return [self.grid.inside(before=(2 - lead) * a, after=lead * a) for a in lags]

    @property
    def halo(self) -> tuple[int, int]:
        before, after = super().halo
        return before + 1, after

    @property
    def alignment(self) -> int:
        return self.grid.step

    @property
    def period(self) -> int:
        return self.grid.step

    def estimate(self, tile: Tile) -> Estimate:
        k, grid = self.increments.scale, self.grid
        cells, top = grid.cells(tile)
        layout = Cells(top, grid.step, cells.x.shape[1], _LEAD[self.side])
        sums = sum_lags(tile, self.increments, len(self.smoothers), layout)
        smoothed = self._smooth(cells, sums)
        fitted = fit_nugget(smoothed.variogram(k, np.ones(smoothed.counts.shape[1])))

        def at_rows(values: Floats, name: str) -> Floats:
            own = cells.x[:, cells.skip : cells.stop]
            own[...] = values.reshape(own.shape)
            return grid.spread(tile, top, cells.x, name)

        H = at_rows(fitted.H, "H")
        pairs = pairs_of(tile, self.increments)
        return Estimate(
            H=H,
            pairs=pairs,
            support=self.support(tile, pairs.weight, lacking=np.isnan(H)),
            variance=lambda: at_rows(fitted.variance, "variance"),
            phi1=lambda: at_rows(power_law_part(fitted, k), "phi1"),
        )

    def _smooth(self, cells: Tile, sums: LagSums) -> LagSums:
        """Return sums as of 1 / Σw² equally weighted increments, with the wanted cells in a row."""
        each = []
        for window, squares, counts, linked, sampling in zip(self.smoothers, *sums, strict=True):
            fit = Fit(cells, window, counts, needed=window.count(cells, counts, "count") > 0)
            (V,), lowered = fit.positive([squares])
            n = 1 / fit.squared_weights(lowered)
            means = V, np.ones_like(V), fit.level(linked), fit.level(sampling)
            each.append([(n * mean)[:, cells.skip : cells.stop].ravel() for mean in means])
        return LagSums(*np.swapaxes(each, 0, 1))

    def predictor(self, pairs: Pairs, targets: ShortEstimates) -> Predictor:
        return Predictor(targets.weight, lambda fit: fit.apply(targets.weighted))

    def held_out(self, reach: int) -> Window:
        # The fit is far noisier than the targets, and does best with twice the window that they do.
        window = Window.of(self.size // 2, self.side, self.kernel, self.degree)
        return replace(window, hole=2 * reach + self.increments.first + 1)
