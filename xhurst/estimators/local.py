"""What the estimators of H(t) share: the window, where there is a result, and the report."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from xhurst._flags import Flag
from xhurst._types import Bools, Floats, Ints
from xhurst.engine.blocks import Block, Chunk, Output, map_blocks, shift
from xhurst.engine.cells import CellFormula, Grid, Reduction
from xhurst.engine.windows import LocalFit, Window
from xhurst.estimators.increments import Differences, Increments
from xhurst.estimators.inflation import RUN_LENGTH, inflation_at_rows
from xhurst.estimators.report import Report, normal_quantile, report
from xhurst.kernels import has_kernel


def default_bandwidth(n: int, k: int = 1) -> int:
    """Return B = k^(1/3) n^(2/3), which balances bias and noise for a Lipschitz H."""
    return max(16 * k, round(float(k ** (1 / 3) * n ** (2 / 3))))


class LocalErrors(NamedTuple):
    """What a full result needs beside H."""

    variance: Floats
    mean_square: Floats  # of χ
    flats: Floats  # the number of flat pairs in the window
    flag: Ints | None = None  # the method's own bits


class LocalEstimate(NamedTuple):
    """A method's results at the wanted rows of a block."""

    H: Floats  # not clipped
    pairs: Floats  # the number of valid ones in the window
    too_few: Bools | None = None  # where the method has too little data, however many the pairs
    errors: LocalErrors | None = None  # only for a full result
    # If it was asked for, and is less than all of the variance: the part that makes H(t) wiggle.
    sampling_variance: Floats | None = None


class Band(NamedTuple):
    """The factors on the two parts of the error, for a band that holds for the whole curve."""

    sampling: float  # on the error that makes H(t) wiggle
    shared: float  # on the rest, which is much the same in every window

    def quantile(self, variance: Floats, sampling_variance: Floats) -> Floats:
        """Return the band's half-width in standard errors."""
        share = sampling_variance / variance
        return np.sqrt(self.sampling**2 * share + self.shared**2 * np.maximum(1 - share, 0))


class ShortEstimates(NamedTuple):
    """The multiscale estimate of the short window that ends with each cell."""

    weighted: Floats  # weight · H
    weight: Floats  # the share of valid pairs; 0 where there is no estimate
    counts: Floats  # of each lag's valid increments


class Predictor(NamedTuple):
    """For cross-validation: the weight of each sample, and H from a fit with those weights."""

    weight: Floats
    H: Callable[[LocalFit], Floats]


class FirstPass(NamedTuple):
    """Finds parameters of each whole series, which a formula then gets with its blocks."""

    sums: Reduction
    size: int  # the number of parameters
    finish: Callable[[Floats], list[Floats]]


@dataclass(frozen=True, kw_only=True)
class LocalEstimator(ABC):
    """A method of `local` with its settings. A subclass supplies the formula, as `estimate`."""

    increments: Increments
    size: int  # of the window, in samples
    side: str
    kernel: str
    degree: int
    min_periods: int
    n: int | None = None  # the length of the series, unless it is a stream
    clip: bool = True
    level: float | None = None  # of the intervals; None if only H is wanted
    robust: bool = False  # whether the intervals allow for heavy tails and changing volatility
    band: Band | None = None  # None for pointwise intervals
    with_sampling: bool = False  # whether a full result needs the sampling variance by itself
    max_hole: int = 0  # a missing sample has a result too, if it lies so near to valid ones

    min_window: ClassVar[int] = 0  # as a multiple of the scale
    bandwidth_factor: ClassVar[int] = 1  # on the default bandwidth

    @abstractmethod
    def estimate(self, chi: Differences) -> LocalEstimate:
        """Apply the method's formula at the wanted rows of a block."""

    def predictor(self, chi: Differences, targets: ShortEstimates) -> Predictor:
        """Say how `select_window` is to predict its targets: by default, by smoothing them."""
        return Predictor(targets.weight, lambda fit: fit.mean(targets.weighted))

    def held_out(self, target_reach: int) -> Window:
        """Return the predictor's window, with a hole for all that shares samples with a target."""
        return replace(self.window, hole=target_reach + self.increments.pair_reach + 1)

    @property
    def first_pass(self) -> FirstPass | None:
        return None

    @cached_property
    def window(self) -> Window:
        return Window.of(self.size, self.side, self.kernel, self.degree, self.n)

    @property
    def fields_per_cell(self) -> int:
        """On a grid: H, then its variance and mean χ², and then its sampling variance."""
        return 3 + self.with_sampling if self.level else 1

    @property
    def size_for_grid(self) -> int:
        """The window's size, but for one so far beyond the series that its grid would be coarse."""
        return min(self.size, max(4 * (self.n or self.size), 64 * self.increments.scale))

    @property
    def halo(self) -> tuple[int, int]:
        """How many samples an estimate needs before its own, and after it."""
        return self.increments.pair_reach - self.window.first, self.window.last

    @property
    def period(self) -> int:
        """Moving a series by a multiple of this moves its estimates, and changes nothing else."""
        # A fit of degree 0 is the same to rounding wherever its sums start, and a period that also
        # suits the grid of the inflation would be too long to cut a series into stretches.
        return 1 if self.inflates and not self.degree else self.window.period

    @property
    def inflates(self) -> bool:
        """Whether the variance from `estimate` is a Gaussian one that is still to be raised."""
        return self.robust and bool(self.level)

    @cached_property
    def inflation_grid(self) -> Grid:
        step = RUN_LENGTH * self.increments.scale
        # A window that is cut to the series' length must still hold all of the series' cells.
        n = self.n and self.n + 3 * step
        return Grid(Window.of(self.size, self.side, self.kernel, 0, n), self.side, step)

    def lookback(self, start: int, stop: int) -> int:
        """Return how many earlier samples a stream needs for these, given its window sums."""
        return self.increments.pair_reach + 1

    @property
    def field_names(self) -> tuple[str, ...]:
        return Report._fields if self.level else ("H",)

    @cached_property
    def quantile(self) -> float:
        """The intervals' half-width in standard errors, if all of the error is from sampling."""
        return self.band.sampling if self.band else normal_quantile(self.level or 0)

    def fit(self, chi: Differences, weight: Floats) -> LocalFit:
        return LocalFit(self.window, chi.block, weight, self.min_periods)

    def run(
        self, chunk: Chunk, positions: range, dtypes: Sequence[DTypeLike] = ()
    ) -> list[NDArray[Any]]:
        """Return the fields at some positions of a chunk."""
        outputs = [Output(1, dtype) for dtype in dtypes or [np.float64] * len(self.field_names)]
        period = math.lcm(self.period, self.inflation_grid.step) if self.inflates else self.period
        results = map_blocks(
            self.on_block, chunk, positions, halo=self.halo, outputs=outputs, period=period
        )
        return [result[0] for result in results]

    def on_block(self, block: Block) -> Sequence[Floats]:
        """Return the fields at the wanted rows of a block."""
        return self.fields(Differences(self.increments, block))

    def fields(self, chi: Differences) -> Sequence[Floats]:
        x = chi.x
        if self.max_hole:
            reach = min(self.max_hole, max(self.window.size // 2, 1))
            x = np.where(among_samples(np.isfinite(x), reach, self.side), 0.0, np.nan)
        x, estimate = chi.block.at_wanted(x), self.estimate(chi)
        assert estimate.errors or not self.level, "With a level, `estimate` must give LocalErrors."
        if self.inflates and (errors := estimate.errors):
            variance = errors.variance * inflation_at_rows(chi, self.inflation_grid)
            estimate = estimate._replace(errors=errors._replace(variance=variance))
        quantile: Floats | float = self.quantile
        if self.band and estimate.errors and estimate.sampling_variance is not None:
            quantile = self.band.quantile(estimate.errors.variance, estimate.sampling_variance)
        return local_report(estimate, x, self.min_periods, quantile, self.clip)


@has_kernel("local")
def local_report(
    estimate: LocalEstimate, x: Floats, min_periods: int, quantile: Floats | float, clip: bool
) -> Sequence[Floats]:
    """Blank H where its sample is missing or the window holds too little, and flag the reason."""
    present, enough = np.isfinite(x), estimate.pairs >= min_periods
    if estimate.too_few is not None:
        enough &= ~estimate.too_few
    H = np.where(present & enough, estimate.H, np.nan)
    if estimate.errors is None:
        return [np.clip(H, 0, 1) if clip else H]

    variance, mean_square, flats, own_flag = estimate.errors
    flag = Flag.MISSING_SAMPLE.where(~present) | Flag.TOO_FEW_PAIRS.where(~enough)
    flag |= Flag.FLAT.where(np.where(enough, present & np.isnan(H), flats > 0))
    flag |= 0 if own_flag is None else own_flag
    return report(H, variance, mean_square, estimate.pairs, flag, quantile, clip)


def among_samples(valid: Bools, reach: int, side: str) -> Bools:
    """Tell which rows have a valid one within `reach` rows, on each side that a window has."""
    if valid.all():
        return valid
    found = np.ones_like(valid)
    for direction in {"past": [1], "future": [-1]}.get(side, [1, -1]):
        near = (shift(valid, direction * rows, fill=False) for rows in range(1, reach + 1))
        found &= reduce(np.logical_or, near, valid)
    return found


def count_pairs(chi: Differences, window: Window) -> Floats:
    """Return the number of valid pairs in each window."""
    return window.count(chi.valid_pairs(), chi.block)


def estimate_on_grid(
    local: LocalEstimator, chi: Differences, grid: Grid, formula: CellFormula, overhang: int = 0
) -> LocalEstimate:
    """Interpolate a formula's `fields_per_cell`."""
    H, *errors = grid.solve(chi.block, formula, local.fields_per_cell, overhang)
    if not local.level:
        return LocalEstimate(H, count_pairs(chi, local.window), too_few=np.isnan(H))
    (variance, mean_square, *sampling), pairs = errors, chi.pairs()
    count, flats = (local.window.count(y, chi.block) for y in (pairs.count, pairs.flat))
    return LocalEstimate(
        H, count, np.isnan(H), LocalErrors(variance, mean_square, flats), *sampling
    )
