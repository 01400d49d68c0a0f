"""What DFA and R/S share: windows of each length, the mean of their measure, and its slope."""

import bisect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xhurst._flags import Flag
from xhurst._types import Bools, Floats, Ints
from xhurst.engine.blocks import Block, gather
from xhurst.engine.cells import Cells, PerSeries
from xhurst.estimators.increments import Differences, Increments

# Eight to a decade, from 10 to 31,623. They end there because a block must hold the longest window.
DEFAULT_SCALES = tuple(round(10 ** (i / 8)) for i in range(8, 37))
MIN_WINDOWS = 4  # at a default scale, from each origin


def default_scales(longest: int) -> tuple[int, ...]:
    """Return the default scales up to a length, and at least two."""
    return DEFAULT_SCALES[: max(2, bisect.bisect(DEFAULT_SCALES, longest))]


class Windows(NamedTuple):
    """`count` windows of noise or of a path, which begin every `scale` rows from the row `top`."""

    x: Floats
    top: int
    count: int  # type: ignore[assignment]
    scale: int
    is_noise: bool
    eps: float  # the rounding error of a sample, relative to its size
    floor: float  # and its absolute one

    def samples(self, span: int) -> Floats:
        """Return a view of the shape (window, series, sample)."""
        return sliding_window_view(self.x[self.top :], span, axis=0)[:: self.scale][: self.count]

    def rounding(self, samples: Floats) -> Floats:
        """Return the size under which the variation of some samples is only their rounding."""
        a, b = samples[..., 0], samples[..., -1]
        # A line that fills a hole bends by less than this share of its rise.
        bend = 0.0 if self.is_noise else 1e-9 / (samples.shape[-1] - 1)
        return self.eps * (abs(a) + abs(b)) / 2 + bend * abs(b - a) + self.floor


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
            merge=partial(_merge, self.powers),
        )

    def _moments(self, block: Block, cells: Cells) -> Floats:
        """Return the Moments of the windows that end in each cell."""
        chi, by_cell = Differences(self.increments, block), []
        for top in range(cells.top, cells.top + cells.count * cells.length, cells.length):
            cutter = WindowCutter(chi, range(top, top + cells.length))
            measures = (self._measures(cutter, scale) for scale in self.scales)
            by_cell.append(np.stack([Moments.of(v, self.powers).stack() for v in measures], axis=1))
        return np.stack(by_cell, axis=2)

    def _measures(self, cutter: "WindowCutter", scale: int) -> Floats:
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


class WindowCutter:
    """Finds the windows that end in some rows of a block."""

    def __init__(self, chi: Differences, rows: range) -> None:
        self._chi, self._rows = chi, range(rows.start, min(rows.stop, chi.block.count))
        starts = chi.block.starts
        self._starts = starts if np.ptp(starts) else starts[:1]

    def cut(self, scale: int, span: int, origin: int) -> tuple[Windows, Ints]:
        """Return the windows of `span` samples, and the position of each column's first one."""
        earliest = np.maximum(self._starts + self._rows.start - span + 1, origin)
        first = earliest + (origin - earliest) % scale
        x, tops = self._chi.x, first - self._starts
        top = int(tops.min())
        count = max((self._rows.stop - span - top) // scale + 1, 0)
        if count and len(tops) > 1:
            # The columns are stretches of a long series, so their windows begin at different rows.
            columns = np.arange(x.shape[1])
            x, top = gather([(0, self._by_column)], columns, tops, (count - 1) * scale + span), 0
        eps, floor, _ = self._chi.rounding
        return Windows(x, top, count, scale, self._chi.is_noise, eps, floor / 4), first

    @cached_property
    def _by_column(self) -> Floats:
        return self._chi.x[: self._rows.stop].T.copy()[..., None]


class Moments(NamedTuple):
    """Sums over the complete windows, each of which has a measure v ≥ 0.

    They are kept as logarithms, because the powers could overflow.
    """

    windows: Floats
    varying: Floats  # the number of those with v > 0
    logs: Floats  # over those, for each power p along the first axis: ln Σ v^p, or Σ ln v if p = 0

    @classmethod
    def of(cls, v: Floats, powers: Sequence[float]) -> "Moments":
        """Sum along the last axis, where NaN stands for no window."""
        varying = v > 0
        count = varying.sum(axis=-1)
        logs = [np.where(count > 0, _log_sum(v, varying, p), -np.inf if p else 0) for p in powers]
        return cls((v >= 0).sum(axis=-1), count, np.array(logs))

    @classmethod
    def unstack(cls, fields: Floats, powers: Sequence[float]) -> "Moments":
        """Split an array whose first axis runs through the scales of each field in turn."""
        fields = fields.reshape(
            2 + len(powers), len(fields) // (2 + len(powers)), *fields.shape[1:]
        )
        return cls(fields[0], fields[1], fields[2:])

    def stack(self) -> Floats:
        return np.concatenate([self.windows[None], self.varying[None], self.logs])

    def log_means(self, powers: Sequence[float], zeros: bool) -> Floats:
        """Return ln (mean v^p)^(1/p) for each p. With `zeros`, flat windows count where p > 0."""
        means = [
            (own - np.log(self.windows if zeros and p > 0 else self.varying)) / p
            if p
            else own / self.varying
            for p, own in zip(powers, self.logs, strict=True)
        ]
        return np.where(self.varying > 0, means, np.nan)


def _merge(powers: Sequence[float], first: Floats, second: Floats) -> Floats:
    """Merge the stacked Moments of two stretches of time."""
    a, b = Moments.unstack(first, powers), Moments.unstack(second, powers)
    logs = [
        np.logaddexp(x, y) if p else x + y for p, x, y in zip(powers, a.logs, b.logs, strict=True)
    ]
    merged = Moments(a.windows + b.windows, a.varying + b.varying, np.array(logs))
    return merged.stack().reshape(first.shape)


def _log_sum(v: Floats, varying: Bools, p: float) -> Floats:
    # Windows that are left out are given a value that adds 0 to the sum.
    v = np.where(varying, v, 0.0 if p > 0 else np.inf if p < 0 else 1.0)
    if p == 0:
        return np.log(v).sum(axis=-1)
    if p == 1:
        return np.log(v.sum(axis=-1))
    top = v.max(axis=-1, initial=0) if p > 0 else v.min(axis=-1, initial=np.inf)
    ratios = v / top[..., None] if p > 0 else top[..., None] / v
    return p * np.log(top) + np.log((ratios ** abs(p)).sum(axis=-1))
