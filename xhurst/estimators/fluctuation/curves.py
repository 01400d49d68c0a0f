"""What DFA and R/S share: a measure of windows, its mean by scale, and the slope of that."""

import bisect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Floats
from xhurst.engine.blocks import Block
from xhurst.engine.cells import Cells, PerSeries
from xhurst.estimators.fluctuation.moments import Moments, merge
from xhurst.estimators.fluctuation.windows import WindowCutter, Windows
from xhurst.estimators.increments import Differences, Increments

# Eight to a decade, from 10 to 31,623. They end there because a block must hold the longest window.
DEFAULT_SCALES = tuple(round(10 ** (i / 8)) for i in range(8, 37))
MIN_WINDOWS = 4  # at a default scale, from each origin


def default_scales(longest: int) -> tuple[int, ...]:
    """Return the default scales up to a length, and at least two."""
    return DEFAULT_SCALES[: max(2, bisect.bisect(DEFAULT_SCALES, longest))]


@dataclass(frozen=True, kw_only=True)
class FluctuationEstimator(ABC):
    increments: Increments
    n: int
    scales: tuple[int, ...]
    by_default: bool  # whether those are the default; a scale that was asked for needs one window

    counts_zeros: ClassVar[bool]  # whether flat windows count in a mean of positive powers
    root: ClassVar[int] = 1  # that is taken of the mean, where the measure is a square

    @abstractmethod
    def measure(self, windows: Windows) -> Floats:
        """Return each window's measure: 0 if it is flat, and NaN if it holds a missing value."""

    @abstractmethod
    def exponent(self, logs: Floats) -> Floats:
        """Return the estimate from the logarithms of the curve, with the scales first."""

    @property
    @abstractmethod
    def powers(self) -> tuple[float, ...]:
        """The powers of the measure that are averaged."""

    @abstractmethod
    def span(self, scale: int) -> int:
        """Return the number of samples in a window."""

    @abstractmethod
    def origins(self, scale: int) -> Sequence[int]:
        """Return the first position of each sequence of windows."""

    @property
    def moments(self) -> PerSeries:
        return PerSeries(
            formula=self._moments,
            fields=len(self.scales) * (2 + len(self.powers)),
            lookback=min(self.span(max(self.scales)), self.n) - 1,
            merge=partial(merge, self.powers),
        )

    def _moments(self, block: Block, cells: Cells) -> Floats:
        """Return the Moments of the windows that end in each cell."""
        chi, by_cell = Differences(self.increments, block), []
        for top in range(cells.top, cells.top + cells.count * cells.length, cells.length):
            cutter = WindowCutter(chi, range(top, top + cells.length))
            measures = (self._measures(cutter, scale) for scale in self.scales)
            by_cell.append(np.stack([Moments.of(v, self.powers).stack() for v in measures], axis=1))
        return np.stack(by_cell, axis=2)

    def _measures(self, cutter: WindowCutter, scale: int) -> Floats:
        """Return the measures of all windows of a scale, with the shape (series, window)."""
        span, breaks, found = self.span(scale), self.increments.breaks, []
        for origin in self.origins(scale):
            windows, first = cutter.cut(scale, span, origin)
            v = self.measure(windows).T if windows.count else np.empty((windows.x.shape[1], 0))
            if breaks.size:
                starts = np.add.outer(first, scale * np.arange(windows.count))
                # In noise, the first value after a gap is the step across it.
                before = np.searchsorted(breaks, starts, "left" if windows.is_noise else "right")
                v = np.where(before < np.searchsorted(breaks, starts + span), np.nan, v)
            found.append(v)
        return np.ascontiguousarray(np.concatenate(found, axis=1))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each result of `finish`, for one series."""
        scales, powers = len(self.scales), len(self.powers)
        return {"curve": (scales, powers), "slope": (powers,), "windows": (scales,), "flag": ()}

    def finish(self, moments: Floats) -> list[Floats]:
        """Return the results that `shapes` lists, with the series along their last axis."""
        sums = Moments.unstack(moments, self.powers)
        needed = MIN_WINDOWS * len(self.origins(self.scales[0])) if self.by_default else 1
        too_few = sums.windows < needed
        logs = sums.log_means(self.powers, self.counts_zeros) / self.root
        logs = np.where(too_few, np.nan, logs).swapaxes(0, 1)

        flat = ~too_few & (sums.varying == 0)
        dropped = ~too_few & ~flat & (sums.varying < sums.windows)
        dropped &= not self.counts_zeros or min(self.powers) <= 0
        bits = Flag.TOO_FEW_PAIRS.where(too_few | (len(self.scales) < 2))
        if self.by_default:
            # With gaps="close", a series is also given scales that suit only the longer series.
            overlap = self.span(self.scales[0]) - self.scales[0]
            bits[len(default_scales((self.n - overlap) // MIN_WINDOWS)) :] = 0
        bits |= Flag.FLAT.where(flat) | Flag.ZEROS_DROPPED.where(dropped)
        flag = np.bitwise_or.reduce(bits, axis=0).astype(np.float64)
        return [np.exp(logs), self.exponent(logs), sums.windows, flag]

    def slope(self, logs: Floats) -> Floats:
        """Return the slope against ln s by least squares, over the scales that have a value."""
        known = np.isfinite(logs)
        x = np.log(self.scales)[:, None, None] * known
        x = (x - x.sum(axis=0) / known.sum(axis=0)) * known
        y = np.where(known, logs - np.fmax.reduce(logs), 0)
        return (x * y).sum(axis=0) / (x * x).sum(axis=0)
