"""The variable that the diagnostics look at, and a sample of it: a few series, or a stretch."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.chunks.plan import Array, is_lazy
from xhurst.diagnostics.scores import Assumptions
from xhurst.engine.blocks import Chunk
from xhurst.engine.cells import Reduction
from xhurst.estimators.increments import Increments
from xhurst.labels.containers import Member
from xhurst.labels.time.axis import TimeAxis, inserted_samples, stamps_at
from xhurst.labels.time.stamps import Stamps, format_labels
from xhurst.labels.time.uneven import UnevenAxis

_MAX_SERIES, _MAX_CANDIDATES, _MAX_SAMPLES = 16, 256, 1 << 16
MAX_WHOLE = 1 << 21  # in a variable of up to this many samples, series are looked at whole


@dataclass(frozen=True, kw_only=True)
class Subject:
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
    valid_range: tuple[float, float] | None
    large: bool  # whether to use kernels
    assumptions: Assumptions
    results: Mapping[str, Array]  # for each series; the first is the main one
    positions: Mapping[str, Ints]  # that the results which give a time are indices into
    result_axes: int | None  # how many take the place of time; None if time stays
    step: int  # between the rows that have a result

    @property
    def in_memory(self) -> bool:
        return not is_lazy(self.values) and self.values.size > 0

    def position_of(self, row: int) -> int:
        """Return the position of a row of the input."""
        rows, inserted = np.arange(self.values.shape[self.axis]), inserted_samples(self.time)
        rank = int(np.argmax(rows[np.s_[:] if self.time.order is None else self.time.order] == row))
        return int(inserted.position(rank)) if inserted else rank

    def place(self, which: int, position: int) -> str:
        """Say where a position is, in the series with a flat index."""
        (label,), data = format_labels(self.time.labels(np.array([position]))), self.member.data
        sizes = {d: size for d, size in data.sizes.items() if d != self.member.dim}
        index = np.unravel_index(which, tuple(sizes.values())) if sizes else ()
        others = [f"{d}={data[d].values[j]}" for d, j in zip(sizes, index, strict=True)]
        return f"at {label}" + (f" ({', '.join(others)})" if others else "")


@dataclass(frozen=True)
class Sample:
    subject: Subject
    which: Ints  # the flat index of each series
    start: int  # the position of the first sample
    values: Floats  # (series, position), with NaN for absent samples
    x: Floats  # the same as the estimators see it, which is closed up for gaps="close"

    @classmethod
    def of(cls, subject: Subject, which: Ints | None = None) -> "Sample":
        """Take the middle of the series at some flat indices, or of a few that have data."""
        values, axis, order = subject.values, subject.axis, subject.time.order
        size = n = values.shape[axis]
        if values.size > MAX_WHOLE:
            size = min(n, max(_MAX_SAMPLES, 256 * subject.increments.scale))
        if which is None:
            most = min(_MAX_SERIES, max(1, _MAX_SAMPLES // size))
            which = spread_over(values.size // n, _MAX_CANDIDATES)
            if len(which) > most:
                probes = pick(values, axis, which, np.s_[n // 16 :: math.ceil(n / 8)])
                which = which[np.argsort(~np.isfinite(probes).any(axis=1), kind="stable")[:most]]
        start = (n - size) // 2
        rows = np.s_[start : start + size]
        if isinstance(order, slice):
            values = np.flip(values, axis)
        own = pick(values, axis, which, order[rows] if isinstance(order, np.ndarray) else rows)
        if inserted := inserted_samples(subject.time):
            start, own = inserted.spread(start, own, 1)
        if not subject.close:
            return cls(subject, which, start, own, own)
        valid_first = np.argsort(~np.isfinite(own), axis=1, kind="stable")
        return cls(subject, which, start, own, np.take_along_axis(own, valid_first, axis=1))

    @property
    def size(self) -> int:
        return self.x.shape[1]

    @cached_property
    def increments(self) -> Increments:
        increments = self.subject.increments
        return replace(increments, breaks=increments.breaks - self.start)

    @cached_property
    def stamps(self) -> Stamps | None:
        """The stamps of `values`, where they are times."""
        time = self.subject.time
        if time.stamps is None or not time.stamps.seconds:
            return None
        return stamps_at(time, np.arange(self.start, self.start + self.size))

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
        time = self.subject.time
        times = (-self.start, time.times) if isinstance(time, UnevenAxis) else None
        chunk = Chunk([(0, self.x)], 1, 0, self.size, times=times)
        return [r.run(chunk)[..., 0] if r.merge else r.run(chunk) for r in reductions]


def spread_over(total: int, most: int) -> Ints:
    """Pick flat indices by steps of the golden ratio, which never line up with a grid's rows."""
    if total <= most:
        return np.arange(total)
    return (np.arange(most) * 0.6180339887 % 1 * total).astype(np.intp)


def pick(array: Floats, axis: int, which: Ints, rows: slice | Ints) -> Floats:
    """Return some rows of the series at some flat indices, with the shape (series, row)."""
    series = np.moveaxis(array, axis, -1)[None]
    index = np.unravel_index(which, series.shape[:-1])
    if isinstance(rows, slice):
        return series[..., rows][index]
    return series[(*(i[:, None] for i in index), rows)]
