"""`gaps="close"`: each series is analysed as it would be alone, without its NaN rows."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst._flags import Flag
from xhurst._types import Bools, Floats, Ints
from xhurst.analysis import options
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.variable import Variable
from xhurst.chunks.maps import over_whole_series
from xhurst.chunks.plan import along, compute
from xhurst.estimators.local import among_samples
from xhurst.labels.time.arguments import is_count
from xhurst.labels.time.axis import TimeAxis, consecutive_axis

Analysis = Callable[[Variable], Outcome]
# The results at a row that is closed up, where they are not NaN.
AT_CLOSED_ROW = {"pairs": 0, "alarm": 0, "flag": int(Flag.MISSING_SAMPLE)}


def packed(variable: Variable) -> Variable:
    """Return the series in the order of time, with their NaN rows moved to the end."""
    like = [np.empty((0, variable.n), variable.values.dtype)]
    (values,) = over_whole_series(_pack, [variable.in_time_order()], variable.axis, like)
    return replace(variable, values=values, time=_sorted(variable.time), close=False)


def closed_up(variables: list[Variable]) -> list[Variable]:
    """Pack any series that are to be closed up, and end them where the longest one ends.

    This is for a setting that all series share, which must not depend on their NaN rows. It reads
    chunked data.
    """
    if not variables[0].close:
        return variables
    rows = list(map(_rows_of_longest, variables))
    longest, closed = max(map(len, rows)), []
    for variable, own in zip(variables, rows, strict=True):
        n = min(max(longest, 4 * variable.increments.scale + 4), variable.n)
        # Durations are counted on the rows of that series, since a sparse one may not span them.
        time = consecutive_axis(variable.time, own) if len(own) == n else _sorted(variable.time)
        values = packed(variable).values[along(variable.axis, slice(n))]
        closed.append(replace(variable, values=values, time=replace(time, size=n), close=False))
    return closed


def _rows_of_longest(variable: Variable) -> Ints:
    """Return the positions of the valid samples of the series that has most."""
    valid = np.moveaxis(np.isfinite(variable.in_time_order()), variable.axis, -1)
    (counts,) = compute([valid.sum(axis=-1)])
    if not np.size(counts):
        return np.arange(0)
    return np.flatnonzero(
        compute([valid[np.unravel_index(np.argmax(counts), np.shape(counts))]])[0]
    )


def analyse_closed(variable: Variable, analysis: Analysis, durations: bool) -> Outcome:
    """Run an analysis on each group of series that close up alike.

    With `durations` among its options, what those count depends on which rows a series has.
    """
    none = np.empty((0, variable.n), variable.values.dtype)
    has_curve = variable.per_sample is not None
    empty = variable.unlabelled(none, none if has_curve else None, _sorted(variable.time))
    # The outcome for no series checks the options, and shows the form of the results.
    form = analysis(replace(empty, large=False))
    groups = _Groups(empty, analysis, form, durations or not is_count(variable.given_scale))
    arrays = map(variable.in_time_order, [variable.values, *[variable.per_sample] * has_curve])
    results = over_whole_series(groups, list(arrays), variable.axis, list(form.fields.values()))
    fields = dict(zip(form.fields, results, strict=True))
    if form.over_time:
        fields = {name: variable.in_input_order(y, thinned=False) for name, y in fields.items()}
    positions = dict.fromkeys(form.positions, np.arange(variable.n))
    return replace(form, fields=fields, positions=positions)


@dataclass(frozen=True)
class _Groups:
    empty: Variable
    analysis: Analysis
    form: Outcome
    by_rows: bool  # whether series must have the same rows to be alike, and not just as many

    def __call__(self, x: Floats, per_sample: Floats | None = None) -> list[NDArray[Any]]:
        valid, form = np.isfinite(x), self.form
        out = {name: np.empty((len(x), *y.shape[1:]), y.dtype) for name, y in form.fields.items()}
        for group in self._alike(valid):
            order, count = _valid_first(valid[group]), int(valid[group[0]].sum())
            at = group[:, None], order
            curve = None if per_sample is None else per_sample[at]
            outcome = self._analyse(x[at], curve, order[0, :count])
            for name, y in outcome.fields.items():
                if form.over_time:
                    # Any further axes, such as scale, follow time.
                    present = np.expand_dims(valid[group], tuple(range(2, y.ndim)))
                    y = np.take_along_axis(y, np.maximum(present.cumsum(axis=1) - 1, 0), 1)
                    if max_hole := self.empty.max_hole:
                        side = form.settings["side"]
                        present = among_samples(present.T, max_hole, side).T
                    if not form.cumulative:
                        y = np.where(present, y, AT_CLOSED_ROW.get(name, np.nan))
                elif name in outcome.positions and self.empty.split is not None:
                    # A suspected change keeps its label, even in a series that lacks that row.
                    y = np.where(np.isnan(y), np.nan, self.empty.split)
                elif name in outcome.positions:
                    y = _original_rows(y, outcome.positions[name], order)
                out[name][group] = y
        return list(out.values())

    def _alike(self, valid: Bools) -> Iterator[Ints]:
        groups: dict[Hashable, list[int]] = {}
        counts = zip(
            valid.sum(1).tolist(), valid[:, : self.empty.split].sum(1).tolist(), strict=True
        )
        keys = map(bytes, np.packbits(valid, axis=1)) if self.by_rows else counts
        for i, key in enumerate(keys):
            groups.setdefault(key, []).append(i)
        return map(np.array, groups.values())

    def _analyse(self, x: Floats, curve: Floats | None, rows: Ints) -> Outcome:
        """Analyse series whose valid samples come first, and were at some rows."""
        empty, count = self.empty, len(rows)
        time = consecutive_axis(empty.time, rows)
        if empty.split is not None:
            empty = replace(empty, split=int(np.searchsorted(rows, empty.split)))
        try:
            options.require_length("a series", time.dim, count, 1)
            scale = options.lag("scale", empty.given_scale, time.samples)
            options.require_length("a series", time.dim, count, scale)
            own = empty.unlabelled(x[:, :count], None if curve is None else curve[:, :count], time)
            return self.analysis(own.at_scale(scale))
        except options.UnsuitedError:
            # One short series must not stop the others. Padded with NaN to the full length, it
            # gives what it can, or a flagged NaN.
            return self.analysis(empty.unlabelled(x, curve, empty.time))


def _pack(x: Floats) -> list[Floats]:
    return [np.take_along_axis(x, _valid_first(np.isfinite(x)), axis=1)]


def _valid_first(valid: Bools) -> Ints:
    return np.argsort(~valid, axis=1, kind="stable")


def _sorted(time: TimeAxis) -> TimeAxis:
    return consecutive_axis(time, np.arange(time.size))


def _original_rows(index: Floats, positions: Ints, order: Ints) -> Floats:
    """Turn indices of positions in closed series, or NaN, into the rows that they came from."""
    known = np.nan_to_num(index).astype(np.intp).reshape(len(order), -1)
    rows = np.take_along_axis(order, positions[known], axis=1).reshape(index.shape)
    return np.where(np.isnan(index), np.nan, rows)
