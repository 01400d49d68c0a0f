"""The nugget method: one fit of E V_a = A a^2H + D, from `variogram`."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.fit import Fit
from xhurst.engine.grid import Grid
from xhurst.engine.tiles import Tile
from xhurst.engine.windows import Window
from xhurst.estimators.increments import Allows
from xhurst.estimators.lag_sums import Cells, LagSums, sum_lags
from xhurst.estimators.local import Predictor
from xhurst.estimators.octaves import lag_count
from xhurst.estimators.on_grid import OnGrid
from xhurst.estimators.over_lags import FitOfVariogram, power_law_part
from xhurst.estimators.pairs import Pairs
from xhurst.estimators.short_windows import ShortEstimates
from xhurst.estimators.variogram import Fitted, Variogram, fit_nugget
from xhurst.estimators.variogram.lags import MOST_LAGS

_CELLS = 32  # in a window
# How many lags before its last sample an increment is placed, so that none leaves the window.
_LEAD = {"past": 0, "both": 1, "future": 2}


class OverallNugget(FitOfVariogram):
    allows = Allows.NUGGET
    fewest_lags = 3

    def fit(self, variogram: Variogram) -> Fitted:
        return fit_nugget(variogram)


class LocalNugget(OnGrid):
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
        # Short windows have fewer cells, since a fit costs as much as some hundred rows.
        step = max(self._size // _CELLS, min(2 * self._size // _CELLS, 32))
        return Grid(window, self.side, step)

    @cached_property
    def smoothers(self) -> list[Window]:
        """Each lag's window of cells."""
        k, lead = self.increments.scale, _LEAD[self.side]
        lags = [k << j for j in range(max(4, lag_count(self._size // 16, k, MOST_LAGS)))]
        return [self._smoother(*self.grid.inside((2 - lead) * a, lead * a)) for a in lags]

    def _smoother(self, first: int, last: int) -> Window:
        if self.side == "both":
            first, last = -min(last, -first), min(last, -first)
        first, last = min(first, 0), max(last, 0)
        return replace(self.grid.window, first=first, last=last, bandwidth=max(-first, last) + 1)

    @property
    def halo(self) -> tuple[int, int]:
        before, after = super().halo
        return before + 1, after

    @property
    def solved(self) -> int:
        return 3 if self.level else 1

    @property
    def cell_reach(self) -> int:
        return (self.increments.scale << len(self.smoothers)) + self.grid.step + 1

    def solve(self, tile: Tile, cells: Tile, top: int) -> list[Floats]:
        k, layout = (
            self.increments.scale,
            Cells(top, self.grid.step, cells.x.shape[1], _LEAD[self.side]),
        )
        smoothed = self._smooth(
            cells, LagSums(*sum_lags(tile, self.increments, len(self.smoothers), layout))
        )
        fitted = fit_nugget(smoothed.variogram(k, np.ones(smoothed.counts.shape[1])), tested=False)
        fields = (
            [fitted.H, fitted.variance, power_law_part(fitted, k)] if self.level else [fitted.H]
        )
        outs = list(cells.like("fitted", len(fields)))
        for field, out in zip(fields, outs, strict=True):
            cells.view(out)[...] = field.reshape(cells.view(out).shape)
        return outs

    def _smooth(self, cells: Tile, sums: LagSums) -> LagSums:
        """Return sums as of 1 / Σw² equally weighted increments, with the wanted cells in a row."""
        out = np.empty((len(sums), len(self.smoothers), *cells.view(cells.x).shape))
        for j, window in enumerate(self.smoothers):
            own, smoothed = LagSums(*(y[j] for y in sums)), LagSums(*out[:, j])
            mass = window.count(cells, own.counts, "mass") if self.degree else own.counts
            fit = Fit(
                cells, window, own.counts, partial(np.less, 0, mass), mass=mass, name=f"fit {j}"
            )
            (V,), lowered = fit.positive(own.squares)
            n = np.divide(1, cells.view(fit.squared_weights(lowered)), out=smoothed.counts)
            np.multiply(n, cells.view(V), out=smoothed.squares)
            np.multiply(n, cells.view(fit.level(own.linked)), out=smoothed.linked)
            np.multiply(n, cells.view(fit.level(own.sampling)), out=smoothed.sampling)
        return LagSums(*out.reshape(*out.shape[:2], -1))

    def predictor(self, tile: Tile, pairs: Pairs, targets: ShortEstimates) -> Predictor:
        return Predictor(targets.weight, lambda fit: fit.apply(targets.weighted))

    def held_out(self, reach: int) -> Window:
        # The fit is far noisier than the targets, and does best with twice the window that they do.
        window = Window.of(self.size // 2, self.side, self.kernel, self.degree)
        return replace(window, hole=2 * reach + self.increments.first + 1)
