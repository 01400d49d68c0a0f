"""The multiscale method: generalised least squares of log V_a on 2 ln a, at a = k, 2k, 4k, ….

It is written as a weighted mean of the octaves' slopes ½ log₂(V_2a / V_a), because then an octave
that gaps have thinned out can simply be given less weight. Arrays have the lags along their first
axis.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.polynomial import polynomial

from xhurst._types import Floats
from xhurst.engine.blocks import Rows
from xhurst.engine.cells import BlockSegments, Cells, Grid, LagSums, sum_by_lag
from xhurst.engine.windows import LocalFit, Window
from xhurst.estimators.block import means_where_valid
from xhurst.estimators.fitted import FittedSeries
from xhurst.estimators.increments import Differences, Increments, Pairs
from xhurst.estimators.local import (
    LocalErrors,
    LocalEstimate,
    LocalEstimator,
    ShortEstimates,
    count_pairs,
)
from xhurst.estimators.overall import (
    OverallErrors,
    OverallEstimate,
    PooledRatio,
)
from xhurst.estimators.segments import SegmentMeans, ShortSegments, term_variance
from xhurst.estimators.tapers import Tapers, tapers
from xhurst.estimators.theory import (
    H_PER_LOG,
    OctaveTables,
    lag_count,
    octave_tables,
)
from xhurst.estimators.variogram import Variogram, VariogramFit, bridging_variance
from xhurst.kernels import has_kernel

_MIN_CELLS = 15  # in a short window
_SEGMENT_LAGS = 4  # in a segment
_SINGLE_LOG_BIAS = 1.2704  # −E ln Z², for a standard normal Z


@has_kernel("octaves")
def mean_slope(tables: OctaveTables, sums: Floats, counts: Floats, complete: Floats) -> Floats:
    """Return H from each lag's Σχ², its count, and the count that complete data would have."""
    V = sums / counts
    usable = (V > 1e-300) & (V < np.inf)
    levels = np.log2(np.where(usable, V, 1)) / 2
    shares = np.where(usable, (counts.T / complete).T, 0)
    shares = np.minimum(shares[1:], shares[:-1])

    def with_weights_at(H: Floats) -> Floats:
        weights = tables.weights(H) * shares
        return (weights * np.diff(levels, axis=0)).sum(axis=0) / weights.sum(axis=0)

    H = with_weights_at(np.full(V.shape[1:], 0.5))
    # The logarithm of a mean square is too low, as for a χ² with ν degrees of freedom.
    S = tables.variances(H)
    inverse_nu = np.clip(S / (2 * counts + 0.35 * S), 0, 1)
    levels += H_PER_LOG * inverse_nu * (1 + inverse_nu / 3)
    return with_weights_at(with_weights_at(H))


@has_kernel("octaves")
def slope_variance(tables: OctaveTables, H: Floats, counts: Floats) -> Floats:
    """Return the variance of `mean_slope` by the delta method, given each lag's count."""
    weights = tables.weights(H) * np.minimum(counts[1:], counts[:-1])
    c = np.diff(weights, axis=0, prepend=0, append=0) / weights.sum(axis=0)  # of each ½ log₂ V_a
    total = np.zeros(H.shape)
    for a in range(len(counts)):
        S = polynomial.polyval(np.clip(H, 0, 1), tables.covariance[a].T)
        # Gaps remove the longer increments first, so the lag with more covers the other.
        covariances = S / np.maximum(counts[a], counts)
        total += np.where(counts[a] > 0, c[a] * (c * covariances).sum(axis=0), 0)
    return H_PER_LOG**2 * total


def fit_power_law(v: Variogram) -> VariogramFit:
    """Fit a variogram of uneven samples, whose `extra` variance counts as fewer increments."""
    tables, usable = octave_tables(1, len(v.V)), v.usable
    S = tables.variances(np.full(usable.shape[1], 0.5))
    counts = np.where(usable, 1 / (1 / v.count + v.extra / S), 0)
    H = mean_slope(tables, np.where(usable, v.V, 0) * counts, counts, np.ones(len(counts)))
    octaves, none = np.arange(len(counts))[:, None], np.zeros(len(H))
    return VariogramFit(
        H=H,
        variance=slope_variance(tables, H, counts) * v.inflation,
        curve=v.at_first_lag(H) * np.exp2(2 * H * octaves),
        nugget=none,
        scale_min=none + v.scale,
        scale_max=1.0 * v.scale * 2 ** (usable * octaves).max(axis=0),
        chi2=none + np.nan,
        lags=1.0 * usable.sum(axis=0),
        parameters=2,
    )


class OverallMultiscale(FittedSeries):
    fit_variogram = fit_power_law
    more_fields = ()

    def estimate(self, *sums: Floats) -> OverallEstimate:
        if not self.increments.evenly_spaced:
            return super().estimate(*sums)
        k, lags = self.increments.scale, LagSums.unstack(sums[1])
        tables, finest = octave_tables(k, len(self.lags)), PooledRatio(Pairs(*sums[0]), k)
        # Bridging adds noise, as if there were fewer increments.
        added = bridging_variance(lags, k) * lags.counts / tables.variances(np.nan_to_num(finest.H))
        squares, counts = lags.squares / (1 + added), lags.counts / (1 + added)
        H = mean_slope(tables, squares, counts, self.complete_counts)
        if not self.level:
            return OverallEstimate(H, finest.pairs)
        variance = slope_variance(tables, H, counts)
        errors = OverallErrors.like(finest, gaussian=variance, robust=variance * finest.inflation)
        return OverallEstimate(H, finest.pairs, errors=errors)

    def default_max_scale(self, n: int) -> int:
        return min(n // 8, 128 * self.increments.scale)


@dataclass(frozen=True)
class ShortWindows:
    """Windows of the pairs at offsets up to `reach`, with every longer increment that fits in them.

    Each lag's increments are taken in whole cells of `step` rows, around a common centre.
    """

    reach: int
    increments: Increments
    step: int = 1

    @property
    def samples(self) -> int:
        return 2 * self.reach + 1 + 4 * self.increments.scale

    @cached_property
    def lags(self) -> list[int]:
        return self.increments.lags(lag_count(self.samples // 6, self.increments.scale, 6))

    @property
    def tables(self) -> OctaveTables:
        return octave_tables(self.increments.scale, len(self.lags))

    @cached_property
    def windows(self) -> list[Window]:
        """Each lag's cells: an odd number, up to the present one."""
        halves = [(self.samples - 2 * a) // (2 * self.step) for a in self.lags]
        return [Window(-2 * half, 0) for half in halves]

    @cached_property
    def complete_counts(self) -> Floats:
        """Each lag's number of increments in a window where none is missing."""
        return np.array([window.size * self.step for window in self.windows], np.float64)

    @cached_property
    def extents(self) -> list[int]:
        """How many samples each lag reads to either side of its middle cell."""
        return [w.size // 2 * self.step + a for w, a in zip(self.windows, self.lags, strict=True)]

    def estimate(self, chi: Differences, cells: Cells, rows: Rows) -> ShortEstimates:
        """Estimate at every cell. `rows` are the same cells, as rows for window sums."""
        rows, longest = rows.all_wanted(), max(self.extents)
        aligned = [cells.moved(extent - longest) for extent in self.extents]
        in_cells = sum_by_lag(chi, dict(zip(self.lags, aligned, strict=True)))
        squares, counts = (
            np.array([window.sum(y, rows) for window, y in zip(self.windows, field, strict=True)])
            for field in (in_cells.squares, in_cells.counts)
        )
        H = mean_slope(self.tables, squares, counts, self.complete_counts)
        # A pair lies where its coarse increment does, which is the second lag.
        _, _, pairs, _ = chi.sum_pairs(aligned[1])
        share, found = self.windows[1].sum(pairs, rows) / self.complete_counts[1], np.isfinite(H)
        return ShortEstimates(np.where(found, share * H, 0), share * found, counts)

    def centred(self, chi: Differences) -> ShortEstimates:
        """Return the estimate around each row of a block, for a `step` of 1."""
        count = chi.block.count + self.reach
        rows = Rows(position=chi.block.position, count=count, wanted=range(count))
        estimates = self.estimate(chi, Cells(0, 1, count), rows)
        return ShortEstimates(*(field[..., self.reach :, :] for field in estimates))

    def centres_within(self, window: Window) -> Window:
        """Return the kernel over the centres of the short windows that fit in a window."""
        first, last = window.first + self.reach, window.last - self.reach
        return replace(window, first=first, last=last, bandwidth=window.bandwidth - self.reach)

    def variance_factor(self, centres: Window) -> float:
        """Return a factor on Σw²: the windows' overlap lowers it, and the logarithms raise it."""
        # The second-order term of the logarithms. tests/studies/intervals.py checks its constant.
        logarithms = 1 + 3 * self.increments.scale / self.samples
        return _overlap(centres, 2 * self.reach + 1) * logarithms


@lru_cache(maxsize=64)  # a stream asks at every tick
def _overlap(centres: Window, length: int) -> float:
    """Return the factor on Σw² for estimates on windows of a length that share their samples."""
    points = min(centres.size, 512)
    j = np.linspace(centres.first, centres.last, points)
    design = np.vander(j / centres.unit, centres.degree + 1, increasing=True)
    root = np.sqrt(centres.weights(j))
    w = np.linalg.pinv(design * root[:, None])[0] * root
    shared = np.maximum(0, 1 - abs(j[:, None] - j) / length)
    return float(w @ shared @ w / (w @ w) * centres.size / points / length)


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
        # Cutting a window moves its error bars, which must not depend on later samples. One that is
        # over four times the series' length holds too few pairs for an estimate, by default.
        n = self.n and (4 if self.side == "past" else 1) * self.n + 2 * self.short.reach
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


class MultiscaleSegments(ShortSegments):
    """In each segment, a weighted slope of ½ log₂ V_a over four tapered lags."""

    def estimate(self, chi: Differences, segments: BlockSegments) -> tuple[SegmentMeans, None]:
        sums = LagSums(*map(segments.join_tail, sum_by_lag(chi, self._cells(segments.cells))))
        usable = (sums.means > 1e-300) & (sums.means < np.inf) & (sums.counts >= 1)
        levels, counts = np.log2(np.where(usable, sums.means, 1)) / 2, sums.counts * usable
        # An octave that gaps have thinned out has less weight.
        weights = self.tapers.weights[:, None, None] * np.minimum(counts[1:], counts[:-1])

        def slope(y: Floats) -> Floats:
            return (weights * np.diff(y, axis=0)).sum(axis=0) / weights.sum(axis=0)

        raw = slope(levels)
        H = raw + slope(np.where(usable, self._log_bias(raw, sums), 0))
        pairs = Pairs(*segments.join_tail(chi.sum_pairs(segments.cells, centred=True)))
        return means_where_valid(H, pairs, segments), None

    def _cells(self, plain: Cells) -> dict[int, Cells]:
        """Return each lag's tapered cells. An increment counts at the pair with the same centre."""
        own, k = self.tapers, self.increments.scale
        return {
            a: Cells(plain.top - own.longest + 2 * (a - k), plain.length, plain.count, window[a:-a])
            for a, window in zip(own.lags, own.windows, strict=True)
        }

    def _log_bias(self, raw: Floats, sums: LagSums) -> Floats:
        """Return −E ½ log₂(V_a / E V_a), from that of a complete segment.

        The valid increments are taken as a random share of a run, and `linked` tells that share.
        The inverse of a run's bias is nearly linear in its length.
        """
        m, count = self.segments.length, sums.counts
        complete = polynomial.polyval(np.clip(raw + 1 / m, -0.25, 1.25), self.tapers.log_bias.T)
        run = np.maximum(count / np.maximum(sums.linked / count, count / (2 * m)), 1)
        part = (run - 1) / (m - 1)
        of_run = complete / (complete / _SINGLE_LOG_BIAS * (1 - part) + part)
        return H_PER_LOG * np.clip(of_run + 1 / count - 1 / run, 0, _SINGLE_LOG_BIAS)

    def variance(self, means: SegmentMeans, robust: bool, axis: int = 1) -> tuple[Floats, Floats]:
        model = self.tapers.variances.at(np.nan_to_num(means.nearby_mean(axis)))
        if not robust:
            return model.long_run, np.zeros(means.mean.shape)
        variance, empirical = term_variance(means, self.increments.scale, True, axis)
        return np.where(empirical > 0, variance / model.step, 1) * model.long_run, empirical

    def dependence(self, H: Floats) -> Floats:
        model = self.tapers.variances.at(H)
        return np.maximum(model.long_run / model.single, 1)

    @staticmethod
    def default_length(N: int, k: int) -> int:
        # As √N, which keeps the bias that heavy tails leave a small part of the standard error.
        return k * max(8, min(16, N // k // 10), math.isqrt(N // k))

    @property
    def tapers(self) -> Tapers:
        k, m = self.increments.scale, self.segments.length
        return tapers(k, m, lag_count(m // 2, k, _SEGMENT_LAGS))

    @property
    def reach(self) -> tuple[int, int]:
        overhang = self.tapers.longest - 2 * self.increments.scale
        return 4 * self.increments.scale + overhang, overhang
