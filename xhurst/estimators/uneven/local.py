"""H(t) of uneven samples: each window's variogram is fitted on a grid of cells in true time."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.engine.blocks import Block, Rows
from xhurst.engine.cells import PerSegment
from xhurst.engine.windows import LocalFit, Window
from xhurst.estimators.increments import Differences, Outline
from xhurst.estimators.local import LocalErrors, LocalEstimate, LocalEstimator
from xhurst.estimators.methods.auto_local import Learning, window_lags
from xhurst.estimators.uneven import variogram as uneven
from xhurst.estimators.uneven.triples import TripleSums, reach, sum_triples, times_of
from xhurst.estimators.variogram.nugget import fit_nugget
from xhurst.estimators.variogram.sample import Variogram
from xhurst.estimators.variogram.stretches import fit_stretches

MIN_PERIODS = 16  # by default, since a window has no fixed number of rows to take a share of
_MIN_ROWS = 8  # in a window
_SERVED_FROM = {"past": -1, "both": -0.5, "future": 1}  # from a row's time to its cell, in cells


class LocalUneven(LocalEstimator):
    """The window's `size` counts the steps of the time axis."""

    min_window = 64

    @abstractmethod
    def fit_windows(self, v: Variogram, block: Block, columns: Ints, rows: Ints) -> list[Floats]:
        """Return H, its variance and the mean χ². The windows are by cell, and then by column.

        `rows` holds the first row of each cell, or for the past the first row after it.
        """

    def estimate(self, chi: Differences) -> LocalEstimate:
        block = chi.block
        out = np.empty((5 if self.level else 2, len(block.starts), len(block.wanted)))
        for columns in block.columns_by_start():
            out[:, columns] = self._at_rows(chi, columns)
        H, pairs, *rest = (field.T for field in out)
        pairs = np.fmax(pairs.round(), 0)
        errors = LocalErrors(rest[0], rest[1], rest[2]) if rest else None
        return LocalEstimate(H, pairs, too_few=np.isnan(H), errors=errors)

    def _at_rows(self, chi: Differences, columns: Ints) -> Floats:
        """Each row takes the last cell that has ended, the next to begin, or the two nearest."""
        times, two_sided = times_of(chi, columns[0]) / self.cell, self.side == "both"
        # Rows beyond the data have no time, and take that of the last row.
        place = np.fmax.accumulate(chi.block.at_wanted(times)) + _SERVED_FROM[self.side]
        own = np.floor(place)
        firsts = np.flatnonzero(np.diff(own, prepend=-np.inf))
        cells: Floats = np.union1d(own[firsts], own[firsts] + two_sided)
        values = self._at_cells(chi, columns, times, cells)
        index, rows = np.searchsorted(cells, own[firsts]), np.diff(firsts, append=len(own))
        out = np.repeat(values[..., index], rows, axis=-1)
        if two_sided:
            out += (place - own) * np.repeat(np.diff(values)[..., index], rows, axis=-1)
        return out

    def _at_cells(self, chi: Differences, columns: Ints, times: Floats, cells: Floats) -> Floats:
        """Return the results as (field, column, cell). `times` count cells."""
        window, top = self.smoother, int(np.isfinite(times).argmax())
        times = times[np.isfinite(times)]
        out = np.full((5, len(columns), len(cells)), np.nan)
        # A few lone rows would cost a whole window of cells, and have no result.
        first, last = np.searchsorted(times, [cells + window.first, cells + window.last + 1])
        cells = cells[filled := last - first >= _MIN_ROWS]
        if cells.size:
            # Cells that lie in no window are skipped, so a long pause costs nothing.
            edges = np.unique(cells[:, None] + np.arange(window.first, window.last + 2))
            in_cells = sum_triples(chi, columns, edges * self.cell, self.lags, self.side)
            sums = self._smoothed(TripleSums.unstack(in_cells), np.searchsorted(edges, cells))
            rows = top + np.searchsorted(times, cells + (self.side == "past"))
            v = uneven.variogram(sums, self.robust)
            H, *errors = self.fit_windows(v, chi.block, columns, rows)
            fields = H, uneven.pairs(sums), *errors, uneven.flat_flag(sums)
            out[..., filled] = [field.reshape(len(cells), -1).T for field in fields]
        return out if self.level else out[:2]

    def _smoothed(self, sums: TripleSums, wanted: Ints) -> TripleSums:
        """Return the kernel's means at some cells, as sums over so much equally weighted time."""
        lags, cells, _ = sums.squares.shape
        # All lags have the same kernel, so they are smoothed as if they were more series.
        sums = TripleSums(*(np.concatenate(y, axis=1) for y in sums))
        fit = LocalFit(
            self.smoother, Rows(position=0, count=cells, wanted=range(cells)), sums.weights
        )
        means = TripleSums(*map(fit.plain_mean, sums))
        (V,), lowered = fit.positive_means(sums.squares)
        # Only the squares get the local polynomial. The fourth powers follow, to keep the kurtosis.
        gain = np.where(means.squares > 0, V / means.squares, 1)
        means = means._replace(squares=V, fourths=means.fourths * gain**2)
        count = 1 / fit.variance_factor(lowered)
        each = (np.nan_to_num(count * y, posinf=np.inf)[wanted] for y in means)
        return TripleSums(*(y.reshape(len(wanted), lags, -1).swapaxes(0, 1) for y in each))

    @property
    def outline(self) -> Outline:
        assert self.increments.outline is not None
        return self.increments.outline

    @property
    def width(self) -> float:
        """Of the window, in first lags."""
        return self.size / self.outline.unit

    @cached_property
    def lags(self) -> list[int]:
        return window_lags(int(self.width), self.side, self.increments)

    @cached_property
    def smoother(self) -> Window:
        """The kernel over the cells. A smooth one on both sides needs the fewest."""
        if self.side != "both":
            centre = 1 if self.side == "past" else -1  # where the rows lie that a cell serves
            first, last = (-30, 0) if self.side == "past" else (0, 30)
            return Window(first, last, 32, self.kernel, self.degree, centre=centre)
        half = 4 if self.kernel != "uniform" and not self.degree else 16
        return Window(1 - half, half - 1, half, self.kernel, self.degree)

    @property
    def cell(self) -> float:
        return self.width / (self.smoother.size + 1)

    @property
    def halo(self) -> tuple[int, int]:
        before, after = reach(self.lags, self.side)
        before += (2 - self.smoother.first) * self.cell
        after += (2 + self.smoother.last) * self.cell
        return self.outline.rows_within(before), self.outline.rows_within(after)

    @property
    def period(self) -> int:
        return 1

    @property
    def inflates(self) -> bool:
        return False  # the variogram has allowed for it already


class LocalUnevenMultiscale(LocalUneven):
    def fit_windows(self, v: Variogram, block: Block, columns: Ints, rows: Ints) -> list[Floats]:
        H, variance = uneven.fit_power_law(v)
        return [H, variance, uneven.first_mean_square(v, H)]


class LocalUnevenRatio(LocalUnevenMultiscale):
    """For `scaling`, which gives each scale its own first lag."""

    @cached_property
    def lags(self) -> list[int]:
        return [1, 2]


class LocalUnevenNugget(LocalUneven):
    def fit_windows(self, v: Variogram, block: Block, columns: Ints, rows: Ints) -> list[Floats]:
        fit = fit_nugget(v)
        return [fit.H, fit.variance, fit.power_law_part(1)]


@dataclass(frozen=True, kw_only=True)
class UnevenLearning(Learning):
    def by_cell(self) -> PerSegment:
        lags = window_lags(self.increments.extent(self.n), "both", self.increments)
        return uneven.triples_by_segment(self.increments, self.cells, lags, self.side)

    def variograms(self, sums: Floats, longest: float) -> Variogram:
        # `longest` follows from a number of rows, which says nothing of the time that they span.
        return uneven.variogram(TripleSums.unstack(sums), self.robust, uneven.MIN_COVER)


class LocalUnevenAuto(LocalUneven):
    bandwidth_factor = 2

    @cached_property
    def first_pass(self) -> UnevenLearning:
        assert self.n is not None
        return UnevenLearning(
            increments=self.increments,
            n=self.n,
            side=self.side,
            window=self.size,
            octave=len(self.lags) - 1,
            robust=self.robust,
        )

    def fit_windows(self, v: Variogram, block: Block, columns: Ints, rows: Ints) -> list[Floats]:
        assert block.parameters is not None
        positions = block.starts[columns] + rows[:, None]
        H, variance, share = fit_stretches(
            v, *self.first_pass.priors(block.parameters[columns], positions)
        )
        return [H, variance, share * uneven.first_mean_square(v, H)]
