"""The multiscale method: generalised least squares of log V_a on 2 ln a, as in `octaves.py`."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from xhurst._types import Floats
from xhurst.engine.blocks import Rows
from xhurst.engine.cells import Cells, Grid, LagSums
from xhurst.engine.windows import LocalFit, Window
from xhurst.estimators.increments import Differences, Pairs
from xhurst.estimators.local import (
    LocalErrors,
    LocalEstimate,
    LocalEstimator,
    count_pairs,
)
from xhurst.estimators.octaves import mean_slope, octave_tables, slope_variance
from xhurst.estimators.overall import (
    OverallErrors,
    OverallEstimate,
    OverallEstimator,
    OverallMethod,
    pairs_and_lags,
)
from xhurst.estimators.short_windows import ShortWindows
from xhurst.estimators.sums import PooledRatio
from xhurst.estimators.variogram.sample import bridging_variance

_MIN_CELLS = 15  # in a short window


def overall_multiscale(
    overall: OverallEstimator, segments: Floats, lags: Floats
) -> OverallEstimate:
    k, sums = overall.increments.scale, LagSums.unstack(lags)
    tables, finest = octave_tables(k, len(overall.lags)), PooledRatio(Pairs(*segments), k)
    # Bridging adds noise, as if there were fewer increments.
    added = bridging_variance(sums, k) * sums.counts / tables.variances(np.nan_to_num(finest.H))
    squares, counts = sums.squares / (1 + added), sums.counts / (1 + added)
    H = mean_slope(tables, squares, counts, overall.complete_counts)
    if not overall.level:
        return OverallEstimate(H, finest.pairs)

    variance = slope_variance(tables, H, counts)
    errors = OverallErrors.like(finest, gaussian=variance, robust=variance * finest.inflation)
    return OverallEstimate(H, finest.pairs, errors=errors)


def _default_max_scale(n: int, k: int) -> int:
    return min(n // 8, 128 * k)


OVERALL = OverallMethod(
    sums=pairs_and_lags, estimate=overall_multiscale, default_max_scale=_default_max_scale
)


class LocalMultiscale(LocalEstimator):
    """Estimate H on short windows, and then smooth those estimates, on a grid of cells.

    Smoothing the squares over the whole window would let its loudest part decide. Every short
    window lies inside the whole one, so the estimate uses the same samples as the other methods.
    """

    def estimate(self, chi: Differences) -> LocalEstimate:
        formula, overhang = partial(self._at_cells, chi), 2 * max(self.short.extents)
        H, *variance = self.grid.solve(chi.block, formula, 2 if self.level else 1, overhang)
        if not self.level:
            return LocalEstimate(H, count_pairs(chi, self.window))
        pairs = chi.pairs()
        fit, flats = self.fit(chi, pairs.count), self.window.count(pairs.flat, chi.block)
        (mean_square,), _ = fit.positive_means(pairs.fine)
        return LocalEstimate(H, fit.count, errors=LocalErrors(variance[0], mean_square, flats))

    def _at_cells(self, chi: Differences, cells: Cells, rows: Rows) -> list[Floats]:
        short = self.short.estimate(chi, cells, rows)
        fit = LocalFit(self.smoother, rows, short.weight)
        H = fit.mean(short.weighted)
        if not self.level:
            return [H]
        # How many increments each lag has, for each valid pair.
        each = zip(short.counts, self.short.complete_counts, strict=True)
        shares = np.array([fit.plain_mean(counts) / complete for counts, complete in each])
        variance = slope_variance(self.short.tables, H, shares)
        return [H, variance * fit.variance_factor() * self._overlap_factor]

    @cached_property
    def short(self) -> ShortWindows:
        # They grow with the window, so that their bias stays well under its standard error.
        size, k = self.size, self.increments.scale
        reach = round(k * (size / k) ** 0.62)
        reach = max(0, min(reach, size // 4, (size - self.degree - 2) // 2))
        # Cells are so short that they move H by a small share of its error. They would move it
        # more where the weights end abruptly, and too much in a fit of higher degree.
        tapered = self.side == "both" and self.kernel != "uniform"
        step = (2 * reach + 1) // (_MIN_CELLS if tapered else 2 * _MIN_CELLS)
        exact = self.degree > 0 or self.kernel == "triangular" or step < 2
        return ShortWindows(reach, self.increments, 1 if exact else step - step % 2)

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
        k, step, extent = self.increments.scale, self.short.step, max(self.short.extents)
        rows = self.short.centres_within(self.window)
        centre = Fraction(2 * (extent - 2 * k) + sum(self.grid.rows_served) - (step - 1), 2 * step)
        first, last = self.grid.offsets_within_window(before=2 * extent - 4 * k, after=0)
        return replace(
            rows,
            first=max(first, math.ceil(centre + Fraction(rows.first, step))),
            last=min(last, math.floor(centre + Fraction(rows.last, step))),
            bandwidth=Fraction(rows.bandwidth, step),
            centre=centre,
        )

    @cached_property
    def _overlap_factor(self) -> float:
        return self.short.variance_factor(self.short.centres_within(self.window)) / self.short.step

    @property
    def period(self) -> int:
        # A fit of degree 0 is the same to rounding wherever its sums start.
        return self.smoother.period if self.degree else self.grid.step

    def lookback(self, start: int, stop: int) -> int:
        for_cell = 2 * self.short.lags[-1] + 3 * self.grid.step
        return max(super().lookback(start, stop), for_cell * self.grid.cell_ends(start, stop))

    def held_out(self, target_reach: int) -> Window:
        # The kernel over the targets that smooths as much as the method does.
        window = ShortWindows(self.short.reach // 2, self.increments).centres_within(self.window)
        return replace(window, hole=2 * target_reach + self.increments.pair_reach + 1)
