"""`gaps="close"`: each series is analysed as it would be alone, without its NaN rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst.analysis.common import options
from xhurst.analysis.common.answers import Answer
from xhurst.analysis.common.series import Series
from xhurst.chunks.whole import over_whole_series
from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.estimators.flags import Flag
from xhurst.labels.time.axis import TimeAxis
from xhurst.labels.time.durations import is_count
from xhurst.labels.time.parts import consecutive

Analysis = Callable[[Series], Answer]
# At a row that is closed up. The running sums of `integrated` go on through it instead.
_BLANK = {"pairs": 0, "flag": int(Flag.MISSING_SAMPLE)}


def packed(series: Series) -> Series:
    """Return the series in the order of time, with their NaN rows moved to the end."""
    like = [np.empty((0, series.n), series.values.dtype)]
    (values,) = over_whole_series(_pack, [series.in_order()], series.axis, like)
    return replace(series, values=values, time=_sorted(series.time), close=False)


def _pack(x: Floats) -> list[Floats]:
    return [np.take_along_axis(x, _valid_first(np.isfinite(x)), axis=1)]


def _valid_first(valid: Bools) -> Ints:
    return np.argsort(~valid, axis=1, kind="stable")


def closed(series: Series, analysis: Analysis) -> Answer:
    """Run an analysis on each group of series that close up alike."""
    # An answer for no series, which checks the options and shows the form of the results.
    none = np.empty((0, series.n), series.values.dtype)
    watched = _Watched(**vars(_sorted(series.time)))
    empty = series.bare(none, None if series.beside is None else none, watched)
    form = analysis(empty)
    dated = bool(watched.durations) or not is_count(series.given_scale)
    arrays = [series.in_order(y) for y in (series.values, series.beside) if y is not None]
    groups = _Groups(replace(empty, time=_sorted(series.time)), analysis, form, dated)
    results = over_whole_series(groups, arrays, series.axis, list(form.fields.values()))
    fields = dict(zip(form.fields, results, strict=True))
    if form.over_time:
        fields = {name: series.as_input(y, thinned=False) for name, y in fields.items()}
    return replace(form, fields=fields, places=dict.fromkeys(form.places, np.arange(series.n)))


def _sorted(time: TimeAxis) -> TimeAxis:
    return consecutive(time, np.arange(time.size))


@dataclass(frozen=True)
class _Watched(TimeAxis):
    """An axis that notes whether an analysis has durations, whose counts depend on the calendar."""

    durations: list[Any] = field(default_factory=list)

    def samples(self, span: Any, name: str) -> int:
        self.durations.extend([] if is_count(span) else [span])
        return super().samples(span, name)


@dataclass(frozen=True)
class _Groups:
    like: Series
    analysis: Analysis
    form: Answer
    dated: bool

    def __call__(self, x: Floats, beside: Floats | None = None) -> list[NDArray[Any]]:
        valid, form = np.isfinite(x), self.form
        out = {name: np.empty((len(x), *y.shape[1:]), y.dtype) for name, y in form.fields.items()}
        for group in self._alike(valid):
            order, count = _valid_first(valid[group]), int(valid[group[0]].sum())
            at = group[:, None], order
            answer = self._alone(x[at], None if beside is None else beside[at], order[0, :count])
            for name, y in answer.fields.items():
                if form.over_time:
                    y = _spread(name, y, valid[group], carry="integral" in out)
                elif name in answer.places:
                    y = _rows(y, answer.places[name], order)
                out[name][group] = y
        return list(out.values())

    def _alike(self, valid: Bools) -> Iterator[Ints]:
        """Yield series with the same count of samples, or the same rows if durations count them."""
        groups: dict[bytes | int, list[int]] = {}
        keys = map(bytes, np.packbits(valid, axis=1)) if self.dated else valid.sum(axis=1).tolist()
        for i, key in enumerate(keys):
            groups.setdefault(key, []).append(i)
        return map(np.array, groups.values())

    def _alone(self, x: Any, beside: Any, rows: Ints) -> Answer:
        like, count = self.like, len(rows)
        try:
            time = consecutive(like.time, rows)
            options.require_length("a series", time.dim, count, 1)
            scale = options.lag("scale", like.given_scale, time.samples)
            options.require_length("a series", time.dim, count, scale)
            own = like.bare(x[:, :count], beside if beside is None else beside[:, :count], time)
            return self.analysis(own.at_scale(scale))
        except ValueError:
            # Too short for the options. At full length it gives what it can, or a flagged NaN.
            return self.analysis(like.bare(x, beside, like.time))


def _spread(name: str, y: NDArray[Any], valid: Bools, carry: bool) -> NDArray[Any]:
    """Put results back on the rows that they came from."""
    index = np.maximum(valid.cumsum(axis=1) - 1, 0)
    y = np.take_along_axis(y, index, axis=1)
    return y if carry else np.where(valid, y, _BLANK.get(name, np.nan))


def _rows(index: Floats, positions: Ints, order: Ints) -> Floats:
    """Turn indices of positions in closed series, or NaN, into the rows that they came from."""
    known = np.nan_to_num(index).astype(np.intp).reshape(len(order), -1)
    rows = np.take_along_axis(order, positions[known], axis=1).reshape(index.shape)
    return np.where(np.isnan(index), np.nan, rows)
