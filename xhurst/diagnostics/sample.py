"""What the rules look at: a variable that has been analysed, and a sample of its series."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from xhurst._types import Bools, Floats, Ints
from xhurst.chunks.plan import Array, is_lazy
from xhurst.diagnostics.scores import (
    MIN_EFFECT,
    MIN_Z_SCORE,
    NEAR_ZERO,
    Assumptions,
    Checks,
    Scores,
)
from xhurst.engine.blocks import Chunk
from xhurst.engine.cells import Reduction
from xhurst.estimators.auto.whole_series import OverallAuto, fit_auto
from xhurst.estimators.increments import Increments, Pairs
from xhurst.estimators.multiscale import fit_power_law
from xhurst.labels.containers import Member
from xhurst.labels.time.axis import TimeAxis, inserted_samples, stamps_at
from xhurst.labels.time.stamps import Stamps, format_labels
from xhurst.labels.time.uneven import UnevenAxis

MAX_WHOLE = 1 << 21  # in a variable of up to this many samples, series are looked at whole
_MAX_SERIES, _MAX_CANDIDATES, _MAX_SAMPLES = 16, 256, 1 << 16
_GLIMPSES, _GLIMPSE_ROWS = 1024, 8
_MAX_INFLATION = 100  # a kurtosis of 300, which hardly any record reaches without an outlier
_FIRST_LONG_OCTAVE = 4


@dataclass(frozen=True, kw_only=True)
class AnalysedVariable:
    """One variable, how it was read, and what an analysis assumed and found."""

    member: Member
    values: Array
    axis: int
    time: TimeAxis
    increments: Increments
    gaps: str
    close: bool  # whether NaN rows are closed up
    auto_scale: bool
    given_scale: Any  # a count or a duration
    split: int | None  # the first position after a suspected change
    valid_range: tuple[float, float] | None
    large: bool  # whether to use kernels
    assumptions: Assumptions
    live: bool  # whether only earlier samples are at hand, so that no remedy may read later ones
    directed: bool  # whether the results depend on which way time runs
    results: Mapping[str, Array]  # for each series; the first is the main one
    positions: Mapping[str, Ints]  # that the results which give a time are indices into
    result_axes: int | None  # how many take the place of time; None if time stays
    step: int  # between the rows that have a result
    tested: int = 1  # series in the whole call, which share the chance of a false warning

    @property
    def in_memory(self) -> bool:
        return not is_lazy(self.values) and self.values.size > 0

    @property
    def uneven(self) -> bool:
        return isinstance(self.time, UnevenAxis)

    @property
    def sample_shape(self) -> tuple[int, int]:
        """How many series a sample takes, and how many rows."""
        if not self.in_memory:
            return 0, 0
        rows = n = self.values.shape[self.axis]
        if self.values.size > MAX_WHOLE:
            rows = min(n, max(_MAX_SAMPLES, 256 * self.increments.scale))
        return min(self.values.size // n, _MAX_SERIES, max(1, _MAX_SAMPLES // rows)), rows

    @cached_property
    def sample(self) -> "Sample | None":
        """A few series that have data. Lazy data has none, since a look would compute it."""
        if not self.in_memory:
            return None
        n, (most, _) = self.values.shape[self.axis], self.sample_shape
        which = spread_over(self.values.size // n, _MAX_CANDIDATES)
        if len(which) > most:
            some = self.pick(self.values, which, np.s_[n // 16 :: math.ceil(n / 8)])
            which = which[np.argsort(~np.isfinite(some).any(axis=1), kind="stable")[:most]]
        sample = self.sample_of(which)
        return sample if sample.size >= 4 * self.increments.scale + 4 else None

    def sample_of(self, which: Ints) -> "Sample":
        """Take the middle of the series at some flat indices."""
        order, (_, size) = self.time.order, self.sample_shape
        start = (self.values.shape[self.axis] - size) // 2
        rows = np.s_[start : start + size]
        values = np.flip(self.values, self.axis) if isinstance(order, slice) else self.values
        x = values = self.pick(
            values, which, order[rows] if isinstance(order, np.ndarray) else rows
        )
        if inserted := inserted_samples(self.time):
            start, values = inserted.spread(start, values, 1)
            x = values
        if self.close:
            x = np.take_along_axis(x, np.argsort(~np.isfinite(x), axis=1, kind="stable"), axis=1)
        # A copy, since a variable and a sample that held each other would keep the data in memory.
        return Sample(replace(self), which, start, values, x)

    def pick(self, array: Floats, which: Ints, rows: slice | Ints = np.s_[:]) -> Floats:
        """Return some rows of the values or of a result, with the shape (series, row)."""
        if array.ndim < self.values.ndim:
            array = np.expand_dims(array, self.axis)
        series = np.moveaxis(array, self.axis, -1)[None]
        index = np.unravel_index(which, series.shape[:-1])
        if isinstance(rows, slice):
            return series[..., rows][index]
        return series[(*(i[:, None] for i in index), rows)]

    def place(self, which: int, *positions: int) -> str:
        """Say where a position is, or a stretch between two, in the series with a flat index."""
        labels = format_labels(self.time.labels(np.array(positions)))
        when = f"from {labels[0]} to {labels[1]}" if labels[1:] else f"at {labels[0]}"
        return when + self.series_name(which)

    def series_name(self, which: int) -> str:
        """Return the labels of the series with a flat index, in brackets, if there are several."""
        data = self.member.data
        sizes = {d: size for d, size in data.sizes.items() if d != self.member.dim}
        index = np.unravel_index(which, tuple(sizes.values())) if sizes else ()
        labels = [f"{d}={data[d].values[j]}" for d, j in zip(sizes, index, strict=True)]
        return f" ({', '.join(labels)})" if labels else ""


@dataclass(frozen=True)
class Sample:
    """Some series of a variable in the order of time, their scores, and when those count."""

    variable: AnalysedVariable
    which: Ints  # the flat index of each series
    start: int  # the position of the first sample
    values: Floats  # (series, position), with NaN for absent samples
    x: Floats  # the same as the estimators see it, which is closed up for gaps="close"

    @property
    def size(self) -> int:
        return self.x.shape[1]

    @cached_property
    def increments(self) -> Increments:
        increments = self.variable.increments
        return replace(increments, breaks=increments.breaks - self.start)

    @cached_property
    def stamps(self) -> Stamps | None:
        """The stamps of `values`, where they are times."""
        time = self.variable.time
        if time.stamps is None or not time.stamps.seconds:
            return None
        return stamps_at(time, np.arange(self.start, self.start + self.size))

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        return np.fmin.reduce(self.x, axis=1), np.fmax.reduce(self.x, axis=1)

    @cached_property
    def glimpses(self) -> Floats:
        """Short runs of rows from all over the series, with the shape (row, series, run).

        They spare most series a rule's passes over all rows.
        """
        count = min(_GLIMPSES, 4 * _GLIMPSES // len(self.x), self.size // 4)
        firsts = spread_over(self.size - _GLIMPSE_ROWS + 1, count)
        rows = np.arange(_GLIMPSE_ROWS)[:, None] + firsts
        return self.x.take(rows, axis=1).swapaxes(0, 1).astype(np.float64, order="C")

    def place(self, series: int, *rows: int) -> str:
        return self.variable.place(self.which[series], *(self.start + row for row in rows))

    def steps(self, values: Floats) -> Floats:
        """Return noise as it is, or the step to each sample of a path; NaN across a gap."""
        kind, breaks = self.increments.kind, self.increments.breaks
        steps = np.log(values) if kind == "price" else values.astype(np.float64)
        if kind != "noise":
            if not (valid := np.isfinite(steps)).all():
                # Step from the last valid sample, so that the steps still add up to the path.
                last = np.maximum.accumulate(valid * np.arange(self.size), axis=1)
                steps = np.take_along_axis(steps, last, axis=1)
            steps = np.where(valid, np.diff(steps, axis=1, prepend=np.nan), np.nan)
        steps[:, breaks[(breaks >= 0) & (breaks < self.size)]] = np.nan
        return steps

    def summarise(self, *reductions: Reduction) -> list[Floats]:
        """Run reductions that are made for `increments`, and for series of this `size`."""
        time = self.variable.time
        times = (-self.start, time.times) if isinstance(time, UnevenAxis) else None
        chunk = Chunk([(0, self.x)], 1, 0, self.size, times=times)
        return [r.run(chunk)[..., 0] if r.merge else r.run(chunk) for r in reductions]

    @cached_property
    def checks(self) -> Checks:
        longest_lag = max(self.size // 16, 1)
        return Checks(self.increments, self.size, self.variable.assumptions, longest_lag)

    @cached_property
    def _sums(self) -> tuple[Floats, Floats]:
        pairs, lags = self.summarise(self.checks.pairs, self.checks.longer_lags)
        return pairs, lags

    @property
    def pairs(self) -> Pairs:
        """Summed over each segment of the `checks`, for even samples."""
        return Pairs(*self._sums[0])

    @cached_property
    def scores(self) -> Scores:
        return _uneven_scores(self) if self.variable.uneven else self.checks.scores(*self._sums)

    @cached_property
    def bent(self) -> int | None:
        """The series whose H depends on the scale most clearly, if any does."""
        scores = self.scores
        z = np.where(scores.other_kind, np.inf, scores.scale_dependent)
        z = np.where(scores.far_lag > self.increments.scale, z, 0)
        if self.variable.auto_scale:
            z = z * (abs(scores.far_H - scores.H) > 2 * MIN_EFFECT)
        return self.clearest(z)

    def in_most(self, condition: Bools) -> bool:
        """Tell whether something holds for most of the series that have an H."""
        judged = np.isfinite(self.scores.H)
        return bool(2 * np.count_nonzero(condition & judged) > np.count_nonzero(judged))

    def clearest(self, z: Floats) -> int | None:
        """Return the series with the highest score, if that one or most of them are significant."""
        if not (z > MIN_Z_SCORE).any():
            return None
        threshold = -scipy.special.ndtri(self._chance) + (self.variable.tested > 1)
        significant = (z > threshold).any() or (self._can_vote and self.in_most(z > MIN_Z_SCORE))
        return int(np.argmax(z)) if significant else None

    def is_significant(self, pvalues: Floats) -> bool:
        """Tell whether one series is significant among all that are tested, or most are alone."""
        in_one = bool((pvalues < self._chance).any())
        return in_one or (self._can_vote and self.in_most(pvalues < 0.002))

    @property
    def _chance(self) -> float:
        """Of a false finding in one series, so that it does not grow with their number."""
        return float(scipy.special.ndtr(-MIN_Z_SCORE)) / self.variable.tested

    @property
    def _can_vote(self) -> bool:
        """Among many variables of one series each, "most of its series" would be no evidence."""
        return len(self.which) >= min(3, self.variable.tested)


def _uneven_scores(sample: Sample) -> Scores:
    """Uneven samples have no pairs, so they are scored by fits to their variogram."""
    overall = OverallAuto(increments=sample.increments, n=sample.size)
    v = overall.summary(*sample.summarise(*overall.sums)).variogram
    H, beyond = fit_power_law(v).H, fit_auto(v)
    if sample.increments.kind == "noise":
        other_kind = H > 1.1
    else:
        # Returns over uneven steps differ in size, which tilts the short lags even of noise. A
        # rough path under noise also reads low, but its H rises with the lag.
        long = np.arange(len(v.V))[:, None] >= min(_FIRST_LONG_OCTAVE, len(v.V) - 3)
        tail = fit_power_law(v._replace(count=v.count * long)).H
        other_kind = tail < np.clip(H, NEAR_ZERO / 2, NEAR_ZERO)
    shift, stderr = abs(beyond.H - H), np.sqrt(beyond.variance)
    outliers, never = np.isfinite(H) & (v.inflation > _MAX_INFLATION), np.zeros(len(H), bool)
    return Scores(
        H=H,
        stderr=stderr,
        far_H=beyond.H,
        far_lag=np.full(len(H), 2.0**_FIRST_LONG_OCTAVE),
        peak_lag=np.zeros(len(H)),
        scale_dependent=np.where(shift > MIN_EFFECT, shift / stderr, 0),
        other_kind=other_kind,
        falls=never,
        dominated=np.where(outliers, np.inf, 0),
        by_outliers=outliers,
        loudest=np.tile([0, sample.size], (len(H), 1)),
        rounded=never,
        few_moves=never,
    )


def spread_over(total: int, most: int) -> Ints:
    """Pick indices by steps of the golden ratio, which never line up with a grid or a week."""
    if total <= most:
        return np.arange(total)
    return (np.arange(most) * 0.6180339887 % 1 * total).astype(np.intp)
