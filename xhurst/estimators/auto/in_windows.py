"""The automatic method in a moving window, in two passes over the data.

1. Two halves of the series teach the odds of each distortion. For a one-sided window they are the
   halves of all that lies on that side, learnt anew each time that it has grown by about 40 %.
2. Each window's variogram is fitted under those odds, on a grid of cells.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.engine.cells import PerInterval, PerSegment, Segments
from xhurst.estimators.auto import tuning
from xhurst.estimators.auto.learning import (
    agreement,
    chance_of_change,
    distortion_count,
    learn,
    model_priors,
)
from xhurst.estimators.auto.posterior import fit_stretches, posterior_mean
from xhurst.estimators.cells import WindowVariograms, lags_for, whole_runs
from xhurst.estimators.fitted import FittedWindows, cell_sums
from xhurst.estimators.increments import Increments
from xhurst.estimators.local import FirstPass, LocalEstimator
from xhurst.estimators.variogram import Fit, Variogram, table_unit

_MAX_CELL = 2048  # of the first pass, as a multiple of the scale; longer ones need a longer halo
_ENDLESS = 2**50  # the length of a stream. Nothing that is learnt from the past depends on it.


@dataclass(frozen=True, kw_only=True)
class LocalAuto(FittedWindows):
    fit_variogram: Fit = posterior_mean

    bandwidth_factor = 2

    @property
    def first_pass(self) -> FirstPass:
        return FirstPass(self.learning.sums, self.learning.size, self.learning.finish)

    @cached_property
    def learning(self) -> "Learning":
        return Learning(
            increments=self.increments,
            n=self.n or _ENDLESS,
            side=self.side,
            window=self.size_for_grid if self.increments.evenly_spaced else self.size,
            octave=len(self.grid.lags) - 1,
            robust=self.robust,
        )

    def fit_windows(self, windows: WindowVariograms, first_stage: int = 0) -> list[Floats]:
        """A stream passes only the stages of learning from `first_stage` on."""
        v, positions, parameters = windows
        assert parameters is not None
        stage = self.learning.stage_at(positions) - first_stage
        fit = fit_stretches(v, *self.learning.priors(parameters, stage), self.with_sampling)
        variance = tuning.for_spacing(v.evenly_spaced).learning_inflation * fit.variance
        mean_square = fit.power_law_share * v.at_first_lag(fit.H)
        return [fit.H, variance, mean_square, fit.sampling_variance][: self.fields_per_cell]


@dataclass(frozen=True, kw_only=True)
class BandedAuto(LocalAuto):
    """Also gives the part of the error that differs between windows, which bands need.

    That is mostly sampling error. The doubt about the distortion is the same in every window, as
    long as the distortion is. So where the two halves of a record differ in it, the doubt counts
    too. The first pass finds their `agreement`, as a last parameter.
    """

    @classmethod
    def like(cls, estimator: LocalEstimator) -> "BandedAuto":
        settings = {field.name: getattr(estimator, field.name) for field in fields(estimator)}
        return replace(cls(**settings), with_sampling=True)

    @property
    def first_pass(self) -> FirstPass:
        return FirstPass(self.learning.sums, self.learning.size + 1, self._learn)

    def fit_windows(self, windows: WindowVariograms, first_stage: int = 0) -> list[Floats]:
        assert windows.parameters is not None
        learnt, agreed = windows.parameters[:, :-1], windows.parameters[:, -1]
        H, variance, mean_square, sampling = super().fit_windows(
            windows._replace(parameters=learnt), first_stage
        )
        least = np.maximum(
            tuning.UNSHARED_IF_CHANGED * chance_of_change(agreed), tuning.MIN_UNSHARED
        )
        least = np.broadcast_to(least, windows.positions.shape).ravel()
        unshared = np.clip(tuning.SAMPLING_INFLATION * sampling, least * variance, variance)
        return [H, variance, mean_square, unshared]

    def _learn(self, sums: Floats) -> list[Floats]:
        halves = self.learning.halves(-1, self.learning.intervals(sums))
        return [*self.learning.finish(sums), agreement(halves)]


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
        return len(self.stages) * self._size_of_stage

    @property
    def _size_of_stage(self) -> int:
        return distortion_count(self.increments.scale) + 1

    @cached_property
    def by_cell(self) -> PerSegment:
        increments, cells = self.increments, self.cells
        # One half of uneven samples may span nearly all of their time.
        span = cells.stop // 2 if increments.evenly_spaced else increments.extent(self.n)
        lags = lags_for(span, increments)
        return cell_sums(increments).by_segment(increments, cells, lags, self.side)

    @property
    def sums(self) -> PerInterval:
        from_end = [self.cells.count - mark for mark in reversed(self.marks)]
        return PerInterval(self.by_cell, tuple(from_end if self.side == "future" else self.marks))

    def finish(self, sums: Floats) -> list[Floats]:
        """Return the rows of `learn` for each stage, with the series along the last axis."""
        intervals = self.intervals(sums)
        return [self.learnt_at(stage, intervals) for stage in range(len(self.stages))]

    def intervals(self, sums: Floats) -> Floats:
        """Return the sums between the marks, in the order of the stages."""
        intervals = sums.reshape(len(self.marks) - 1, -1, sums.shape[-1])
        return intervals[::-1] if self.side == "future" else intervals

    def learnt_at(self, stage: int, intervals: Floats) -> Floats:
        """From the sums between the marks, return the rows of `learn`, with the series last."""
        return learn(self.halves(stage, intervals), 2, tuning.SHARING, self.octave).T

    def halves(self, stage: int, intervals: Floats) -> Variogram:
        """Return the variograms of the two halves of each series, as far as a stage goes."""
        (middle, end), k = self.stages[stage], self.increments.scale
        halves = np.stack([intervals[:middle].sum(0), intervals[middle:end].sum(0)], axis=-1)
        longest = self.marks[end] * self.cells.length / 2 / 4  # a quarter of a half
        return cell_sums(self.increments).unstack(halves).variogram(k, self.robust, longest)

    def priors(self, parameters: Floats, stage: Ints) -> tuple[Floats, Ints]:
        """Return the priors that some windows need, and the index of each one's prior.

        `parameters` has a row for each series, and the windows' `stage` a column.
        """
        learnt = parameters.reshape(-1, self._size_of_stage)
        stages, series = len(learnt) // len(parameters), np.arange(len(parameters))
        # A block's spare rows may lie beyond the last stage.
        rows = series * stages + np.minimum(stage, stages - 1)
        needed, index = np.unique(rows.ravel(), return_inverse=True)
        unit = table_unit(self.increments.scale)
        return model_priors(learnt[needed], tuning.SHARING, unit, self.octave), index
