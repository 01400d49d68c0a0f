"""A few series of a variable in memory, or a stretch of them, to judge it by."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xhurst.analysis.common.series import Series
from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.summaries import Summariser, Sums
from xhurst.engine.tiles import Block
from xhurst.estimators.increments import Increments
from xhurst.labels.time.parts import stamps_at
from xhurst.labels.time.stamps import Stamps

_SERIES, _CANDIDATES = 16, 256
_SAMPLES = 1 << 16
WHOLE = 1 << 21  # samples of a variable up to which a series is looked at whole


def spread_over(total: int, most: int) -> Ints:
    """Pick flat indices, by steps of the golden ratio, which fall in with no rows of a grid."""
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


@dataclass(frozen=True)
class Sample:
    series: Series
    which: Ints  # the flat index of each series
    start: int  # the position of the first sample
    values: Floats  # (series, position), with NaN for absent samples
    x: Floats  # the same as the estimators see it, which is closed up for gaps="close"

    @classmethod
    def of(cls, series: Series, which: Ints | None = None) -> "Sample":
        """Take the middle of the series at some flat indices, or of a few that have data there."""
        values, axis, order = series.values, series.axis, series.time.order
        n = values.shape[axis]
        size = n if values.size <= WHOLE else min(n, max(_SAMPLES, 256 * series.increments.scale))
        if which is None:
            most, which = (
                min(_SERIES, max(1, _SAMPLES // size)),
                spread_over(values.size // n, _CANDIDATES),
            )
            if len(which) > most:
                probes = pick(values, axis, which, np.s_[n // 16 :: math.ceil(n / 8)])
                which = which[np.argsort(~np.isfinite(probes).any(axis=1), kind="stable")[:most]]
        start = (n - size) // 2
        rows = np.s_[start : start + size]
        if isinstance(order, slice):
            values = np.flip(values, axis)
        own = pick(values, axis, which, order[rows] if isinstance(order, np.ndarray) else rows)
        if series.filling:
            start, own = series.filling.spread(start, own, 1)
        x = own
        if series.close:
            x = np.take_along_axis(
                own, np.argsort(~np.isfinite(own), axis=1, kind="stable"), axis=1
            )
        return cls(series, which, start, own, x)

    @property
    def size(self) -> int:
        return self.x.shape[1]

    @cached_property
    def increments(self) -> Increments:
        increments = self.series.increments
        return replace(increments, breaks=increments.breaks - self.start)

    @cached_property
    def stamps(self) -> Stamps | None:
        """The stamps of `values`, where they are times."""
        time = self.series.time
        if time.stamps is None or not time.stamps.seconds:
            return None
        return stamps_at(time, np.arange(self.start, self.start + self.size))

    def steps(self, values: Floats) -> Floats:
        """Return noise as it is, or the step to each sample of a path; NaN across a gap."""
        kind, breaks = self.increments.kind, self.increments.breaks
        steps = np.log(values) if kind == "price" else values.astype(np.float64)
        if kind != "noise":
            if not (valid := np.isfinite(steps)).all():
                # From the last valid sample, so that the steps still add up to the path.
                last = np.maximum.accumulate(valid * np.arange(self.size), axis=1)
                steps = np.take_along_axis(steps, last, axis=1)
            steps = np.where(valid, np.diff(steps, axis=1, prepend=np.nan), np.nan)
        steps[:, breaks[(breaks >= 0) & (breaks < self.size)]] = np.nan
        return steps

    def sums(self, job: Summariser) -> Sums:
        """Run a job that is made for `increments` and series of this `size`."""
        block = Block([(0, self.x)], 1, 0, self.size)
        return Sums(job.summarise(block), job.total(block))
