"""The nugget method: a fit of E V_a = A a^2H + D, by generalised least squares on log V_a.

At j octaves from the first lag that is used, the curve is written

    V₀ · (1 + rise · (1 + r + … + r^(j−1)))        r = 4^H

which stays regular at H = 0, where A and −D both grow without bound. Gauss–Newton steps in log V₀,
log rise and log r alternate with new weights. Arrays have the series along their last axis.
"""

import math
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.engine.blocks import Rows
from xhurst.engine.cells import Cells, Grid, LagSums, sum_by_lag
from xhurst.engine.windows import Window
from xhurst.estimators.cells import LEAD, smoothed
from xhurst.estimators.fitted import FittedSeries
from xhurst.estimators.increments import Differences
from xhurst.estimators.local import (
    LocalEstimate,
    LocalEstimator,
    estimate_on_grid,
)
from xhurst.estimators.theory import MAX_LAGS, lag_count
from xhurst.estimators.variogram import Variogram, VariogramFit, frequencies, nugget_share, solve
from xhurst.kernels import has_kernel

_BATCH = 2048  # series at a time, so that their matrices stay in cache


_CELLS_PER_WINDOW = 32


class Problem(NamedTuple):
    """What is fitted. The first three are by octave, from each series' first usable lag."""

    y: Floats  # log V_a, less that at the first lag
    share: Floats  # 1 / count; 0 at a lag that is not used
    extra: Floats
    inflation: Floats
    slope: Floats  # of y, from the first lag to the last
    # A flat curve is all nugget, and fits any H. A weak pull of log r towards that slope then
    # decides. This precision stands for a standard deviation of 0.5 in H.
    pull: float = 1 / math.log(2) ** 2
    damping: float = 0.02  # of steps in log rise, about which a flat curve says nothing either
    rounds: int = 6


class CovarianceTable(NamedTuple):
    """S_ab, on an even grid of H and of log rise."""

    S: Floats  # (H, log rise, a, b)
    H_step: float = 0.1
    min_log_rise: float = -9.0
    log_rise_step: float = 0.25


@np.errstate(all="ignore")
def fit_nugget(v: Variogram) -> VariogramFit:
    """Fit a power law plus a constant to all usable lags, of which there must be three."""
    usable, octave = v.usable, np.arange(len(v.V))[:, None]
    lags = usable.sum(axis=0)
    first, fitted = usable.argmax(axis=0), lags >= 3

    def from_first(y: Floats) -> Floats:
        """Move each series' lags down to begin with its first, with 0 where they are not usable."""
        y = np.where(usable & fitted, y, 0)
        late = np.flatnonzero(first)
        y[:, late] = np.take_along_axis(y[:, late], (octave + first[late]) % len(y), axis=0)
        return y

    def at(y: Floats, index: Ints) -> Floats:
        return y[index, np.arange(len(first))]

    V_first = at(v.V, first)
    y = from_first(np.log(np.clip(v.V / V_first, 1e-40, 1e40)))
    share = from_first(v.share * (1 << first))
    rank = np.cumsum(share > 0, axis=0)
    middle, last = (rank <= lags // 2).sum(axis=0) * fitted, (rank < lags).sum(axis=0) * fitted
    # The first guess takes r from the upper half of the lags, and the rise from the lower half.
    r = np.fmin(np.fmax(np.exp((at(y, last) - at(y, middle)) / (last - middle)), 1.15), 8)
    gain = np.maximum(np.expm1(at(y, middle)), 0.02)
    rise = np.minimum(gain * (r - 1) / (r**middle - 1), 100)

    problem = Problem(y, share, from_first(v.extra), v.inflation, at(y, last) / last)
    solution = gauss_newton(problem, rise, r, covariance_table(v.unit))
    log_V0, rise, r, log_r_variance, chi2 = np.where(fitted, solution, np.nan)

    H, shape = np.log2(r) / 2, 1 + rise * _geometric_sums(r, len(y))[0]
    late = np.flatnonzero(first)
    shape[:, late] = np.take_along_axis(shape[:, late], np.maximum(octave - first[late], 0), axis=0)
    return VariogramFit(
        H=H,
        variance=log_r_variance / math.log(4) ** 2,
        curve=np.where(octave >= first, V_first * np.exp(log_V0) * shape, np.nan),
        nugget=nugget_share(rise, H),
        scale_min=np.where(fitted, v.scale << first, np.nan),
        scale_max=np.where(fitted, v.scale << (first + last), np.nan),
        chi2=chi2,
        lags=1.0 * lags * fitted,
        parameters=3,
    )


@has_kernel("nugget")
def gauss_newton(problem: Problem, rise: Floats, r: Floats, table: CovarianceTable) -> Floats:
    """From a first guess, return log V₀, the rise, r, the variance of log r, and χ²."""
    solutions: list[Floats] = [np.empty((5, 0))]
    for batch in (np.s_[..., i : i + _BATCH] for i in range(0, len(r), _BATCH)):
        some = Problem._make([*(y[batch] for y in problem[:5]), *problem[5:]])
        solutions.append(_iterate(some, rise[batch], r[batch], table))
    return np.concatenate(solutions, axis=1)


def _iterate(problem: Problem, rise: Floats, r: Floats, table: CovarianceTable) -> Floats:
    y, share, extra, inflation, slope, pull, damping, rounds = problem
    used, diagonal, log_V0 = share > 0, np.diag_indices(len(y)), np.zeros(len(r))
    for turn in range(rounds):
        if turn % 2 == 0:
            S = _interpolate(table, len(y), np.log2(r) / 2, np.log(rise))
            S *= np.minimum(share[:, None], share)
            bias, covariance = (S[diagonal] + extra) / 2, inflation * S
            covariance[diagonal] += np.where(used, extra, 1)

        total, derivative = _geometric_sums(r, len(y))
        shape = 1 + rise * total
        residual = y - (log_V0 + np.log(shape) - bias)
        # The derivatives of the curve by the three unknowns, and the residuals.
        X = np.stack(
            [np.ones_like(y), rise * total / shape, rise * derivative / shape, residual], axis=1
        )
        X *= used[:, None]
        products = np.einsum("ais,ajs->ijs", X, solve(covariance, X)[0])
        away = np.log(r) - slope
        information, score = products[:3, :3], products[:3, 3]
        information[1, 1] += damping
        information[2, 2] += pull
        score[2] -= pull * away
        unit_vector = np.broadcast_to([[0.0], [0.0], [1.0]], score.shape)
        step, inverse = solve(information, np.stack([score, unit_vector], axis=1))[0].swapaxes(0, 1)
        chi2 = products[3, 3] + pull * away**2 - (score * step).sum(axis=0)

        # Long steps are cut short. (2 + x) / (2 − x) stands for exp x, and also is 1 only at x = 0.
        d_rise, d_r = np.clip(step[1], -1.2, 1.2), np.clip(step[2], -0.6, 0.6)
        log_V0 = log_V0 + step[0]
        rise = np.clip(rise * (2 + d_rise) / (2 - d_rise), 1e-9, 100)
        r = np.clip(r * (2 + d_r) / (2 - d_r), 0.25, 32)
        # A curve that falls fits no H over 0, though the weights of such an H may say so.
        r = np.where(slope < 0, np.minimum(r, 1), r)
    return np.array([log_V0, rise, r, inverse[2], chi2])


def _geometric_sums(r: Floats, count: int) -> tuple[Floats, Floats]:
    """Return 1 + r + … + r^(j−1) for each j under `count`, and its derivative by log r."""
    total, derivative = np.zeros((2, count, len(r)))
    for j in range(1, count):
        total[j], derivative[j] = 1 + r * total[j - 1], r * (total[j - 1] + derivative[j - 1])
    return total, derivative


def _interpolate(table: CovarianceTable, lags: int, H: Floats, log_rise: Floats) -> Floats:
    """Interpolate linearly, which keeps the matrices positive definite."""
    x, y = H / table.H_step, (log_rise - table.min_log_rise) / table.log_rise_step
    x, i = np.modf(np.fmin(np.fmax(x, 0), table.S.shape[0] - 1.001))
    y, j = np.modf(np.fmin(np.fmax(y, 0), table.S.shape[1] - 1.001))
    S, i, j = np.moveaxis(table.S[..., :lags, :lags], (0, 1), (2, 3)), i.astype(int), j.astype(int)
    low, high = (S[..., row, j] * (1 - y) + S[..., row, j + 1] * y for row in (i, i + 1))
    return np.ascontiguousarray(low * (1 - x) + high * x)


@cache
def covariance_table(unit: int) -> CovarianceTable:
    """Tabulate S_ab for the lags unit · 2^j.

    A curve that starts flatter than its power law is given the correlations of fBm plus white
    noise, and a steeper one those of fBm through an AR(1) filter.
    """
    at = frequencies(unit)
    table = CovarianceTable(np.empty((17, 48, *at.products.shape[1:])))
    H = np.maximum(table.H_step * np.arange(len(table.S)), 0.01)
    log_rises = table.min_log_rise + table.log_rise_step * np.arange(table.S.shape[1])
    noise = np.geomspace(1e5, 1e-2, 70)[:, None] * at.s2 / 6
    smoothing = 1 / (1 + np.geomspace(1e-2, 1e3, 50)[:, None] * unit**2 * at.s2)
    for fbm, out in zip(at.fbm(H), table.S, strict=True):
        f = np.concatenate([fbm + at.mean(fbm)[0] * noise, [fbm], fbm * smoothing])
        V, S = at.mean(f), at.covariance(f)
        found = np.log(V[:, 1] / V[:, 0] - 1)
        for a, b in np.ndindex(S.shape[1:]):
            out[:, a, b] = np.interp(log_rises, found, S[:, a, b])
    return table


class OverallNugget(FittedSeries):
    fit_variogram = fit_nugget
    min_lags = 3


class LocalNugget(LocalEstimator):
    """Fit each window's kernel-weighted variogram of even samples, on a grid of cells.

    Unlike `FittedWindows`, it reads no sample beyond the window, so each lag has its own kernel.
    """

    min_window = 64

    def estimate(self, chi: Differences) -> LocalEstimate:
        return estimate_on_grid(self, chi, self.grid, partial(self._at_cells, chi))

    def _at_cells(self, chi: Differences, cells: Cells, rows: Rows) -> list[Floats]:
        k, lead = self.increments.scale, LEAD[self.side]
        in_cells = sum_by_lag(chi, {a: cells.moved(lead * a) for a in self.smoothers})
        by_lag = []
        for j, window in enumerate(self.smoothers.values()):
            squares, counts, *others = (y[j : j + 1] for y in in_cells)
            by_lag.append(smoothed(window, rows, squares, counts, others))
        sums = np.concatenate(by_lag, axis=1)
        fit = fit_nugget(Variogram.of(LagSums(*sums.reshape(*sums.shape[:2], -1)), k))
        fields = [fit.H, fit.variance, fit.power_law_part(k), fit.variance][: self.fields_per_cell]
        return [field.reshape(len(rows.wanted), -1) for field in fields]

    @cached_property
    def grid(self) -> Grid:
        window = Window.of(self.size_for_grid, self.side, self.kernel, self.degree)
        # Short windows have fewer cells, since one fit costs as much as some hundred rows.
        step = max(
            self.size_for_grid // _CELLS_PER_WINDOW,
            min(2 * self.size_for_grid // _CELLS_PER_WINDOW, 32),
        )
        return Grid(window, self.side, step)

    @cached_property
    def smoothers(self) -> dict[int, Window]:
        """Each lag's kernel over the cells."""
        count = max(4, lag_count(self.size_for_grid // 16, self.increments.scale, MAX_LAGS))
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
