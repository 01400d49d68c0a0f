"""The sums in cells of time, and how evenly spaced samples fill them.

`CellSums` and `WindowGrid` say what a fit to the variogram needs of cells. `EvenSums` and
`EvenGrid` supply that here, and `triples.py` does so for uneven samples. The methods that read only
two lags need only the pairs, whose sums come last.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import NamedTuple, Protocol, Self

import numpy as np

from xhurst._types import Bools, Floats, Ints
from xhurst.engine.blocks import Block, Rows, take_rows
from xhurst.engine.cells import Cells, Grid, LagSums, PerSegment, PerSeries, Segments, sum_by_lag
from xhurst.engine.windows import LocalFit, Window
from xhurst.estimators.increments import Differences, Increments, Pairs, pair_sums
from xhurst.estimators.inflation import RUN_FIELDS, RunSums
from xhurst.estimators.local import LocalEstimate, LocalEstimator, estimate_on_grid
from xhurst.estimators.theory import MAX_LAGS, lag_count
from xhurst.estimators.variogram import Variogram, covered

# How many lags before its last sample an increment is counted, by the side of the window. It then
# holds no later sample, or is centred, or holds no earlier sample.
LEAD = {"past": 0, "both": 1, "future": 2}
RUN = 16  # as a multiple of the scale. A cell is a whole number of runs.
# A run holds a jump if its mean square is this many times that of the runs before it. That takes a
# step of some 15 standard deviations, which would otherwise set H for a whole window.
JUMP_RATIO = 16
BEFORE_JUMP = Window(-32, -1)  # those runs
MIN_BEFORE_JUMP = 2 * RUN  # fewer pairs are no standard, as at the start or after a flat stretch


class CellSums(Protocol):
    """Sums in some cells, or in weightings of cells. No increment in them spans a jump."""

    @classmethod
    def by_segment(
        cls, increments: Increments, segments: Segments, lags: list[int], side: str = "both"
    ) -> PerSegment:
        """Return the sums in each segment, as fields that can be added up."""

    @classmethod
    def unstack(cls, fields: Floats) -> Self: ...

    @property
    def pairs(self) -> Floats:
        """The number of valid pairs, or what stands for it."""

    @property
    def weight(self) -> Floats:
        """How many pairs a fit to these sums is worth."""

    @property
    def flat(self) -> Bools:
        """Whether there is a constant or straight stretch."""

    @property
    def any_increment(self) -> Bools: ...

    def variogram(self, k: int, robust: bool, longest: Floats | float | None = None) -> Variogram:
        """Return the variograms in a row. A part of a series has lags only up to its `longest`."""


class WindowVariograms(NamedTuple):
    """The windows that a block needs: by cell, and then by column."""

    variogram: Variogram
    positions: Ints  # (cell, column): of the cell's first sample, or for the past of the next one
    parameters: Floats | None  # that a first pass found for each column


# It gives the estimator's `fields_per_cell`. The mean χ² is the power law's, at the first lag.
WindowFit = Callable[[WindowVariograms], list[Floats]]


class WindowGrid(Protocol):
    """The cells over which a window moves."""

    def estimate(self, chi: Differences, fit: WindowFit) -> LocalEstimate:
        """Fit the window around each cell, and carry the results to the block's wanted rows."""

    @property
    def lags(self) -> list[int]: ...

    @property
    def halo(self) -> tuple[int, int]: ...

    @property
    def period(self) -> int: ...


def lags_for(length: int, increments: Increments) -> list[int]:
    """Return the lags at which a stretch is fitted: up to a quarter of its length."""
    return increments.lags(lag_count(length // 4, increments.scale, MAX_LAGS))


def window_lags(size: int, side: str, increments: Increments) -> list[int]:
    if side != "both":
        # Very long increments would describe a time that is further off than the window's.
        size = min(size, max(size // 4, 256 * increments.scale))
    return lags_for(size, increments)


def whole_runs(length: float, k: int) -> int:
    """Return the nearest length that a cell may have."""
    return RUN * k * max(1, round(length / (RUN * k)))


def smoothed(
    window: Window, rows: Rows, squares: Floats, weights: Floats, others: Sequence[Floats]
) -> list[Floats]:
    """Return the kernel's means of some sums, as sums over 1 / Σw² increments of equal weight.

    Arrays have the shape (lag, cell, series). Only the squares get the local polynomial.
    """
    # All lags have the same kernel, so they are smoothed as if they were more series.
    lags = len(squares)
    squares, weights, *others = (np.concatenate(y, axis=1) for y in (squares, weights, *others))
    fit = LocalFit(window, rows, weights)
    (V,), lowered = fit.positive_means(squares)
    count = 1 / fit.variance_factor(lowered)
    sums = count * V, count, *(count * fit.plain_mean(y) for y in others)
    return [y.reshape(len(y), lags, -1).swapaxes(0, 1) for y in sums]


class EvenSums(NamedTuple):
    """The CellSums of even samples. For `lags`, the shape comes after the axis of the lags."""

    lags: LagSums
    runs: RunSums

    @classmethod
    def in_cells(cls, chi: Differences, cells: Cells, lags: list[int], side: str) -> "EvenSums":
        length, per_cell = RUN * lags[0], cells.length // (RUN * lags[0])
        # Jumps beside the cells matter too, so the runs cover the whole block.
        earlier = max(cells.top // length, 0)
        top = cells.top - earlier * length
        count = max(earlier + cells.count * per_cell, -((top - len(chi.x)) // length))
        runs = Cells(top, length, count)
        pairs = chi.sum_pairs(runs, centred=True)
        if (jumps := _jumps(Pairs(*pairs))).any():
            chi = chi.without(take_rows(np.repeat(jumps, length, 0), -top, len(chi.x) - top, False))
            pairs = chi.sum_pairs(runs, centred=True)
        by_run = RunSums.of(Pairs(*pairs[:, earlier : earlier + cells.count * per_cell]))
        return cls(
            sum_by_lag(chi, {a: cells.moved(LEAD[side] * a) for a in lags}),
            RunSums.unstack([Cells(0, per_cell, cells.count).sum(y) for y in by_run.fields]),
        )

    @staticmethod
    def reach(lags: list[int], side: str) -> tuple[int, int]:
        """Return how many samples the sums read before a cell, and after it."""
        run, lead = RUN * lags[0], LEAD[side]
        for_jumps = (2 + BEFORE_JUMP.size) * run
        return (2 - lead) * lags[-1] + for_jumps, lead * lags[-1] + run * (lead > 0)

    @classmethod
    def by_segment(
        cls, increments: Increments, segments: Segments, lags: list[int], side: str = "both"
    ) -> PerSegment:
        return PerSegment(
            formula=partial(_even_by_segment, increments, segments, lags, side),
            fields=len(LagSums._fields) * len(lags) + RUN_FIELDS,
            segments=segments,
            reach=cls.reach(lags, side),
        )

    @classmethod
    def unstack(cls, fields: Floats) -> "EvenSums":
        return cls(LagSums.unstack(fields[:-RUN_FIELDS]), RunSums.unstack(fields[-RUN_FIELDS:]))

    @property
    def pairs(self) -> Floats:
        return self.runs.pairs

    @property
    def weight(self) -> Floats:
        # Scattered holes break most pairs, but cost the long lags little of the time they cover.
        return np.fmax(self.pairs, np.floor(np.fmax.reduce(covered(self.lags)) / 2))

    @property
    def flat(self) -> Bools:
        return self.runs.flat > 0

    @property
    def any_increment(self) -> Bools:
        return self.lags.counts.max(axis=0) > 0

    def variogram(self, k: int, robust: bool, longest: Floats | float | None = None) -> Variogram:
        sums = self.lags
        if longest is not None:
            lags = (k << np.arange(len(sums.counts))).reshape(-1, *[1] * self.pairs.ndim)
            sums = sums._replace(counts=sums.counts * (lags <= np.maximum(longest, 2 * k)))
        inflation = self.runs.inflation(k, RUN * k).ravel() if robust else 1.0
        return Variogram.of(LagSums(*(y.reshape(len(y), -1) for y in sums)), k, inflation)

    def levelled(self, nearby: Window, rows: Rows) -> "EvenSums":
        """Divide the squares by their level nearby, so that no loud part decides for a window."""
        fine, coarse, pairs = (nearby.sum(y, rows) for y in self.runs[:3])
        level = np.sqrt(fine) * np.sqrt(coarse) / pairs
        level, lags = np.where(level > 0, level, np.inf), self.lags
        lags = lags._replace(squares=lags.squares / level, corrections=lags.corrections / level)
        return EvenSums(lags, self.runs.over(level))

    def smoothed(self, window: Window, rows: Rows) -> "EvenSums":
        squares, counts, *others = self.lags
        lags = LagSums(*smoothed(window, rows, squares, counts, others))
        return EvenSums(lags, self.runs.smoothed(window, rows))


def _even_by_segment(
    increments: Increments, segments: Segments, lags: list[int], side: str, block: Block
) -> Floats:
    own = segments.in_block(block)
    sums = EvenSums.in_cells(Differences(increments, block), own.cells, lags, side)
    return own.join_tail(np.concatenate([*sums.lags, sums.runs.fields]))


def _jumps(runs: Pairs) -> Bools:
    energy = runs.fine + runs.coarse
    rows = Rows.all(len(energy))
    before, count = (BEFORE_JUMP.sum(y, rows) for y in (energy, runs.count))
    return (count >= MIN_BEFORE_JUMP) & (energy * count > JUMP_RATIO * before * runs.count)


@dataclass(frozen=True)
class EvenGrid:
    """The WindowGrid of even samples."""

    local: LocalEstimator

    def estimate(self, chi: Differences, fit: WindowFit) -> LocalEstimate:
        formula = partial(self._at_cells, chi, fit)
        return estimate_on_grid(self.local, chi, self._grid, formula, overhang=self._grid.step)

    def fitted(self, chi: Differences, fit: WindowFit) -> list[Floats]:
        """Return only the fit's own fields at the wanted rows, without counting their pairs."""
        formula, fields = partial(self._at_cells, chi, fit), self.local.fields_per_cell
        return self._grid.solve(chi.block, formula, fields, overhang=self._grid.step)

    def _at_cells(self, chi: Differences, fit: WindowFit, cells: Cells, rows: Rows) -> list[Floats]:
        local, block = self.local, chi.block
        sums = EvenSums.in_cells(chi, cells, self.lags, local.side)
        windows = sums.levelled(self._nearby, rows.all_wanted()).smoothed(self._smoother, rows)
        v = windows.variogram(local.increments.scale, local.robust)
        ends = np.array(rows.wanted)[:, None] + (local.side == "past")
        positions = block.starts + cells.top + ends * cells.length
        fields = fit(WindowVariograms(v, positions, block.parameters))
        if local.level:
            # The mean square goes back from the levelled unit to that of the data.
            mean_square = self._smoother.sum(sums.runs.fine, rows) / windows.pairs
            fields[2] *= mean_square.ravel() / v.at_first_lag(fields[0])
        return [field.reshape(positions.shape) for field in fields]

    @cached_property
    def lags(self) -> list[int]:
        return window_lags(self.local.size_for_grid, self.local.side, self.local.increments)

    @cached_property
    def _grid(self) -> Grid:
        local, size = self.local, self.local.size_for_grid
        step = whole_runs(size / cells_per_window(local), local.increments.scale)
        return Grid(Window.of(size, local.side, local.kernel, local.degree), local.side, step)

    @cached_property
    def _smoother(self) -> Window:
        """The kernel over the cells."""
        bandwidth = Fraction(self._grid.window.bandwidth, self._grid.step)
        reach = math.ceil(bandwidth - Fraction(1, 4)) - 1
        # On one side, a row lies on average a whole cell from the middle of the cell that it uses.
        offsets = {"past": (1 - reach, 0, 1), "future": (0, reach - 1, -1)}
        first, last, centre = offsets.get(self.local.side, (-reach, reach, 0))
        return replace(
            self._grid.window, first=first, last=last, bandwidth=bandwidth, centre=centre
        )

    @cached_property
    def _nearby(self) -> Window:
        """The cells that give the level of the squares: as many as the longest increment spans."""
        return Window.of(max(self._smoother.size // 2, 2), self.local.side, "triangular", 0)

    @property
    def halo(self) -> tuple[int, int]:
        local, step = self.local, self._grid.step
        before, after = EvenSums.reach(self.lags, local.side)
        before += (2 - self._smoother.first - self._nearby.first) * step
        after += (2 * (local.side != "past") + self._smoother.last + self._nearby.last) * step
        for_pairs = local.increments.pair_reach - local.window.first
        return max(before, for_pairs), max(after, local.window.last)

    @property
    def period(self) -> int:
        return self._grid.step


def cells_per_window(local: LocalEstimator) -> int:
    """A smooth kernel on both sides needs the fewest."""
    return 8 if local.side == "both" and local.kernel != "uniform" and not local.degree else 32


def default_segment_length(N: int, k: int) -> int:
    """Return the default length m of a segment, for N positions at the scale k."""
    return 2 * k * max(4, math.floor(0.75 * math.cbrt(N / k) + 1e-9))


def segments_of_pairs(increments: Increments, n: int, length: int | None = None) -> Segments:
    """Cut the positions at which a pair can end into segments."""
    N = n - increments.pair_reach
    length = length or default_segment_length(N, increments.scale)
    return Segments(increments.pair_reach, min(length, N), n)


def segments_split_at(
    increments: Increments, segments: Segments, split: int, keep_length: bool
) -> Segments:
    """Lay the segments out anew, so that one begins with the pair centred on a position.

    The pairs before the first segment are lost, so the length shrinks until few are left over.
    """
    edge, length = split + 2 * increments.scale, segments.length
    before = edge - segments.first
    if before < length or edge + length > segments.stop:
        return segments  # one side has no segment, however they lie
    if not keep_length:
        length = before // math.ceil(before / length)
    return Segments(segments.first + before % length, length, segments.stop)


def pairs_by_segment(increments: Increments, segments: Segments) -> PerSegment:
    """The fields of Pairs, summed over each segment."""
    return PerSegment(
        formula=partial(_pairs_by_segment, increments, segments),
        fields=len(Pairs._fields),
        segments=segments,
        reach=(increments.pair_reach, 0),
    )


def pairs_by_scale(increments: Increments, scales: list[int]) -> PerSeries:
    """The fields of Pairs for each of some rising scales in turn, summed over each series."""
    return PerSeries(
        formula=partial(_pairs_by_scale, increments, scales),
        fields=len(scales) * len(Pairs._fields),
        lookback=4 * scales[-1],
    )


def squares_by_lag(increments: Increments, lags: list[int]) -> PerSeries:
    """The fields of LagSums for some rising lags, summed over each series."""
    return PerSeries(
        formula=partial(_squares_by_lag, increments, lags),
        fields=len(LagSums._fields) * len(lags),
        lookback=2 * lags[-1] + 1,  # one more, to tell whether the first increment follows another
    )


def _pairs_by_segment(increments: Increments, segments: Segments, block: Block) -> Floats:
    own = segments.in_block(block)
    return own.join_tail(Differences(increments, block).sum_pairs(own.cells))


def _pairs_by_scale(
    increments: Increments, scales: list[int], block: Block, cells: Cells
) -> Floats:
    return pair_sums(Differences(increments, block), cells, scales, False)


def _squares_by_lag(increments: Increments, lags: list[int], block: Block, cells: Cells) -> LagSums:
    return sum_by_lag(Differences(increments, block), dict.fromkeys(lags, cells))
