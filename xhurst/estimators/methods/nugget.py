"""The nugget method: a fit of E V_a = A a^2H + D. The fit itself is in `variogram/nugget.py`."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from xhurst._types import Floats
from xhurst.engine.blocks import Rows
from xhurst.engine.cells import Cells, Grid, LagSums, sum_by_lag
from xhurst.engine.windows import Window
from xhurst.estimators.increments import Differences
from xhurst.estimators.local import LocalErrors, LocalEstimate, LocalEstimator, count_pairs
from xhurst.estimators.octaves import MAX_LAGS, lag_count
from xhurst.estimators.variogram.cells import LEAD, smoothed
from xhurst.estimators.variogram.nugget import fit_nugget
from xhurst.estimators.variogram.overall import fitting_method
from xhurst.estimators.variogram.sample import Variogram

__all__ = ["OVERALL", "LocalNugget", "fit_nugget"]

OVERALL = fitting_method(fit_nugget, min_lags=3)

_CELLS_PER_WINDOW = 32


class LocalNugget(LocalEstimator):
    """Fit each window's kernel-weighted variogram, on a grid of cells."""

    min_window = 64

    def estimate(self, chi: Differences) -> LocalEstimate:
        H, *rest = self.grid.solve(chi.block, partial(self._at_cells, chi), 3 if self.level else 1)
        pairs, errors = count_pairs(chi, self.window), None
        if self.level:
            variance, mean_square = rest
            errors = LocalErrors(
                variance, mean_square, self.window.count(chi.pairs().flat, chi.block)
            )
        return LocalEstimate(H, pairs, too_few=np.isnan(H), errors=errors)

    def _at_cells(self, chi: Differences, cells: Cells, rows: Rows) -> list[Floats]:
        k, lead = self.increments.scale, LEAD[self.side]
        in_cells = sum_by_lag(chi, {a: cells.moved(lead * a) for a in self.smoothers})
        by_lag = zip(self.smoothers.values(), zip(*in_cells, strict=True), strict=True)
        sums = np.stack([smoothed(LagSums(*own), window, rows) for window, own in by_lag], axis=1)
        fit = fit_nugget(Variogram.of(LagSums(*sums.reshape(*sums.shape[:2], -1)), k))
        fields = [fit.H, fit.variance, fit.power_law_part(k)] if self.level else [fit.H]
        return [field.reshape(len(rows.wanted), -1) for field in fields]

    @cached_property
    def _size(self) -> int:
        # A window far longer than the series would have too coarse a grid.
        return min(self.size, max(4 * (self.n or self.size), 64 * self.increments.scale))

    @cached_property
    def grid(self) -> Grid:
        window = Window.of(self._size, self.side, self.kernel, self.degree)
        # Short windows have fewer cells, since one fit costs as much as some hundred rows.
        step = max(self._size // _CELLS_PER_WINDOW, min(2 * self._size // _CELLS_PER_WINDOW, 32))
        return Grid(window, self.side, step)

    @cached_property
    def smoothers(self) -> dict[int, Window]:
        """Each lag's kernel over the cells."""
        count = max(4, lag_count(self._size // 16, self.increments.scale, MAX_LAGS))
        return {a: self._smoother(a) for a in self.increments.lags(count)}

    def _smoother(self, lag: int) -> Window:
        lead = LEAD[self.side]
        first, last = self.grid.offsets_within_window((2 - lead) * lag, lead * lag)
        if self.side == "both":
            first, last = -min(last, -first), min(last, -first)
        first, last = min(first, 0), max(last, 0)
        return replace(self.grid.window, first=first, last=last, bandwidth=max(-first, last) + 1)

    @property
    def halo(self) -> tuple[int, int]:
        before, after = super().halo
        return before + 1, after  # to tell whether the first increment follows another

    @property
    def period(self) -> int:
        return self.grid.step

    def lookback(self, start: int, stop: int) -> int:
        for_cell = 2 * max(self.smoothers) + self.grid.step + 1
        return max(super().lookback(start, stop), for_cell * self.grid.cell_ends(start, stop))

    def held_out(self, target_reach: int) -> Window:
        # The fit is far noisier than the targets, and does best with twice the window that they do.
        window = Window.of(self.size // 2, self.side, self.kernel, self.degree)
        return replace(window, hole=2 * target_reach + self.increments.pair_reach + 1)
