"""The automatic method in a moving window, in two passes over the data.

1. Two halves of the series teach the odds of each distortion. For a one-sided window they are the
   halves of all that lies on that side, learnt anew each time that it has grown by about 40 %.
2. Each window's variogram is fitted under those odds, on a grid of cells.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.engine.blocks import Block, Rows
from xhurst.engine.cells import Cells, Grid, LagSums, PerInterval, PerSegment, Segments
from xhurst.engine.windows import Window
from xhurst.estimators.increments import Differences, Increments
from xhurst.estimators.local import (
    LocalErrors,
    LocalEstimate,
    LocalEstimator,
    count_pairs,
)
from xhurst.estimators.variogram import cells as in_cells
from xhurst.estimators.variogram.cells import CellSums, lags_for, sum_in_cells, whole_runs
from xhurst.estimators.variogram.priors import Sharing, distortion_count, learn, model_priors
from xhurst.estimators.variogram.sample import Variogram
from xhurst.estimators.variogram.spectra import table_unit
from xhurst.estimators.variogram.stretches import fit_stretches

SHARING = Sharing(distortion=0.6, family=0.3)
# The learnt prior has an error of its own, which the posterior leaves out. With this factor on the
# variance, the worst case of tests/studies/through_time.py covers 90 %.
_LEARNING_INFLATION = 1.2
_MAX_CELL = 2048  # of the first pass, as a multiple of the scale; longer ones need a longer halo


@dataclass(frozen=True, kw_only=True)
class Learning:
    """The first pass. It learns in stages, each from the cells up to some mark."""

    increments: Increments
    n: int
    side: str
    window: int
    octave: int  # of the window's longest lag
    robust: bool

    @cached_property
    def cells(self) -> Segments:
        k = self.increments.scale
        if self.side == "both":
            length = whole_runs(self.n / 2 / math.ceil(self.n / (2 * _MAX_CELL * k)), k)
        else:
            length = whole_runs(min(self.window / 2, _MAX_CELL * k), k)
        return Segments(0, length, length * max(math.ceil(self.n / length), 2))

    @cached_property
    def marks(self) -> list[int]:
        """Numbers of cells, counted from the end of the series if the side is the future."""
        count = self.cells.count
        if self.side == "both":
            return [0, count // 2, count]
        growing = sorted({i << j for i in (2, 3) for j in range(count.bit_length())})
        return [0, 1, *(mark for mark in growing if mark <= count)]

    @cached_property
    def stages(self) -> list[tuple[int, int]]:
        """The indices of the marks at each stage's middle and at its end."""
        if self.side == "both":
            return [(1, 2)]
        return [(0, 0), (0, 1), *((max(end - 2, 1), end) for end in range(2, len(self.marks)))]

    def stage_at(self, positions: Ints) -> Ints:
        """Return the last stage whose cells all lie on the window's side of each position."""
        if self.side == "both":
            return np.zeros_like(positions)
        span = positions if self.side == "past" else self.cells.stop - positions
        return np.searchsorted(self.marks[1:], span // self.cells.length, "right")

    @property
    def size(self) -> int:
        """How many parameters `finish` gives for each series."""
        return len(self.stages) * (distortion_count(self.increments.scale) + 1)

    @property
    def sums(self) -> PerInterval:
        from_end = [self.cells.count - mark for mark in reversed(self.marks)]
        return PerInterval(self.by_cell(), tuple(from_end if self.side == "future" else self.marks))

    def by_cell(self) -> PerSegment:
        lags = lags_for(self.cells.stop // 2, self.increments)
        return PerSegment(
            formula=partial(self._in_cells, lags),
            fields=CellSums.field_count(len(lags)),
            segments=self.cells,
            reach=in_cells.reach(lags, self.side),
        )

    def _in_cells(self, lags: list[int], block: Block) -> Floats:
        cells = Cells(block.wanted[0], self.cells.length, len(block.wanted))
        return sum_in_cells(Differences(self.increments, block), cells, lags, self.side).stacked()

    def finish(self, sums: Floats) -> list[Floats]:
        """Return the rows of `learn` for each stage, with the series along the last axis."""
        marks, learnt = self.marks, []
        intervals = sums.reshape(len(marks) - 1, -1, sums.shape[-1])
        intervals = intervals[::-1] if self.side == "future" else intervals
        for middle, end in self.stages:
            halves = np.stack([intervals[:middle].sum(0), intervals[middle:end].sum(0)], axis=-1)
            pieces = self.variograms(halves, longest=marks[end] * self.cells.length / 8)
            learnt.append(learn(pieces, 2, SHARING, self.octave).T)
        return learnt

    def variograms(self, sums: Floats, longest: float) -> Variogram:
        k = self.increments.scale
        return CellSums.unstack(sums).with_lags_to(np.array(longest), k).variogram(k, self.robust)

    def priors(self, parameters: Floats, positions: Ints) -> tuple[Floats, Ints]:
        """Return the priors that some positions need, and the index of each one's prior.

        `parameters` has a row for each series, and `positions` a column.
        """
        stages, series = len(self.stages), np.arange(len(parameters))
        rows = series * stages + self.stage_at(positions)
        needed, index = np.unique(rows.ravel(), return_inverse=True)
        learnt = parameters.reshape(len(series) * stages, -1)[needed]
        return model_priors(learnt, SHARING, table_unit(self.increments.scale), self.octave), index


def window_lags(size: int, side: str, increments: Increments) -> list[int]:
    if side != "both":
        # Very long increments would describe a time that is further off than the window's.
        size = min(size, max(size // 4, 256 * increments.scale))
    return lags_for(size, increments)


class LocalAuto(LocalEstimator):
    min_window = 64
    bandwidth_factor = 2

    @cached_property
    def first_pass(self) -> Learning:
        assert self.n is not None
        return Learning(
            increments=self.increments,
            n=self.n,
            side=self.side,
            window=self._size,
            octave=len(self.lags) - 1,
            robust=self.robust,
        )

    def estimate(self, chi: Differences) -> LocalEstimate:
        formula, overhang = partial(self._at_cells, chi), self.grid.step
        H, *rest = self.grid.solve(chi.block, formula, 3 if self.level else 1, overhang)
        if not self.level:
            return LocalEstimate(H, count_pairs(chi, self.window), too_few=np.isnan(H))
        (variance, mean_square), pairs = rest, chi.pairs()
        count, flats = (self.window.count(y, chi.block) for y in (pairs.count, pairs.flat))
        errors = LocalErrors(variance, mean_square, flats)
        return LocalEstimate(H, count, too_few=np.isnan(H), errors=errors)

    def _at_cells(self, chi: Differences, cells: Cells, rows: Rows) -> list[Floats]:
        k, sums = self.increments.scale, sum_in_cells(chi, cells, self.lags, self.side)
        lags, runs = self._standardised(sums, rows.all_wanted())
        # All lags have the same kernel, so they are smoothed as if they were more series.
        side_by_side = LagSums(*(np.concatenate(y, axis=1) for y in lags))
        means = in_cells.smoothed(side_by_side, self.smoother, rows)
        lags = LagSums(*(y.reshape(len(y), len(self.lags), -1).swapaxes(0, 1) for y in means))
        runs = runs.smoothed(self.smoother, rows)
        variograms = CellSums(lags, runs).variogram(k, self.robust)
        fit = fit_stretches(variograms, *self._priors(chi.block, cells, rows))
        H, variance, share = (field.reshape(len(rows.wanted), -1) for field in fit)
        if not self.level:
            return [H]
        mean_square = share * self.smoother.sum(sums.runs.fine, rows) / runs.pairs
        return [H, _LEARNING_INFLATION * variance, mean_square]

    def _standardised(self, sums: CellSums, rows: Rows) -> CellSums:
        """Divide the squares by their level nearby, so that no loud part decides for a window."""
        fine, coarse, pairs = (self.nearby.sum(y, rows) for y in sums.runs[:3])
        factor = pairs / (np.sqrt(fine) * np.sqrt(coarse))
        factor, lags = np.where(factor < np.inf, factor, 0), sums.lags
        lags = lags._replace(squares=lags.squares * factor, corrections=lags.corrections * factor)
        return CellSums(lags, sums.runs.scaled(factor))

    def _priors(self, block: Block, cells: Cells, rows: Rows) -> tuple[Floats, Ints]:
        """Return the priors that a block needs, and the index of each wanted cell's prior."""
        assert block.parameters is not None
        ends = np.array(rows.wanted)[:, None] + (self.side == "past")
        positions = block.starts + cells.top + ends * cells.length
        return self.first_pass.priors(block.parameters, positions)

    @cached_property
    def _size(self) -> int:
        # A window far longer than the series would have too coarse a grid.
        return min(self.size, max(4 * (self.n or self.size), 64 * self.increments.scale))

    @cached_property
    def lags(self) -> list[int]:
        return window_lags(self._size, self.side, self.increments)

    @cached_property
    def grid(self) -> Grid:
        # A smooth kernel on both sides needs the fewest cells.
        smooth = self.side == "both" and self.kernel != "uniform" and not self.degree
        step = whole_runs(self._size / (8 if smooth else 32), self.increments.scale)
        return Grid(Window.of(self._size, self.side, self.kernel, self.degree), self.side, step)

    @cached_property
    def smoother(self) -> Window:
        """The kernel over the cells."""
        bandwidth = Fraction(self.grid.window.bandwidth, self.grid.step)
        reach = math.ceil(bandwidth - Fraction(1, 4)) - 1
        # On one side, a row lies on average a whole cell from the middle of the cell that it uses.
        offsets = {"past": (1 - reach, 0, 1), "future": (0, reach - 1, -1)}
        first, last, centre = offsets.get(self.side, (-reach, reach, 0))
        return replace(self.grid.window, first=first, last=last, bandwidth=bandwidth, centre=centre)

    @cached_property
    def nearby(self) -> Window:
        """The cells that give the level of the squares: as many as the longest increment spans."""
        return Window.of(max(self.smoother.size // 2, 2), self.side, "triangular", 0)

    @property
    def inflates(self) -> bool:
        return False  # the posterior has allowed for it already

    @property
    def halo(self) -> tuple[int, int]:
        (before, after), step = in_cells.reach(self.lags, self.side), self.grid.step
        before += (2 - self.smoother.first - self.nearby.first) * step
        after += (2 * (self.side != "past") + self.smoother.last + self.nearby.last) * step
        return max(before, super().halo[0]), max(after, super().halo[1])

    @property
    def period(self) -> int:
        return self.grid.step
