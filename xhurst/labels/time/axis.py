"""The time axis of a variable: its order, its gaps, and durations as counts of samples."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.time import columns, spacing, stretches
from xhurst.labels.time.durations import is_count, ticks_in
from xhurst.labels.time.order import BACKWARDS, sorted_stamps
from xhurst.labels.time.stamps import Stamps, plain, read_stamps


class SpacingError(ValueError):
    """The stamps give the rows an order, but their steps do not suit the call."""


class UnevenError(SpacingError):
    pass


@dataclass(frozen=True)
class TimeAxis:
    """Positions count the samples in the order of time. `order` sorts the input's rows so."""

    dim: Hashable
    size: int
    coordinate: xr.Variable | None = None
    stamps: Stamps | None = None  # sorted; only two, where the index vouches for even steps
    order: slice | NDArray[np.intp] | None = None
    breaks: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    even: bool = True
    notes: tuple[str, ...] = ()  # for the call's warning: sentences with a cause and a remedy

    def samples(self, span: Any, name: str) -> int:
        """Return a count of samples as it is, and the usual count in a duration."""
        if is_count(span):
            return int(span)
        ticks = ticks_in(span, self.stamps, f"{name}={span!r}", self.dim)
        assert self.stamps is not None
        return spacing.samples_in(ticks, self.stamps, self.even)

    @property
    def label_attrs(self) -> dict[str, Any]:
        """The range of the labels, and what they leave out of their meaning."""
        ends = self.labels(np.array([0, self.size - 1]))
        if ends.dtype.kind in "iu" and abs(ends.astype(float)).max() >= 2**31:
            ends = ends.astype(float)  # as `change_point` is; classic netCDF has no long integers
        start, end = ends.tolist() if ends.dtype.kind in "iuf" else map(_as_text, ends)
        return {"record_start": start, "record_end": end} | self._label_units()

    def _label_units(self) -> dict[str, str]:
        if self.coordinate is None or self.stamps is None:
            return {}
        if self.stamps.unit is not None:
            return {"units": str(self.stamps.unit.units)}
        if getattr(self.coordinate.dtype, "tz", None):
            return {"time_zone": "UTC"}
        units = self.coordinate.attrs.get("units")
        if self.coordinate.dtype.kind not in "iuf" or not isinstance(units, str):
            return {}
        # Under the name "units", a date's would make readers decode NaN as the reference date.
        return {"time_units" if " since " in units else "units": units}

    def labels(self, positions: NDArray[Any]) -> NDArray[Any]:
        """Return the labels at some positions, in a type that files can hold."""
        rows = positions
        if self.order is not None:
            rows = self.size - 1 - rows if isinstance(self.order, slice) else self.order[rows]
        return rows if self.coordinate is None else plain(self.coordinate[rows].data)


def _as_text(label: Any) -> str:
    return str(pd.Timedelta(label) if isinstance(label, np.timedelta64) else label)


def read_axis(data: xr.DataArray, dim: Hashable, gaps: str) -> TimeAxis:
    """Check a variable's time axis, and find its order and gaps."""
    found, notes = columns.choose(data, dim)
    for name, dates in found.items():
        # The dimension's own index could serve too, so a fault in these is no error.
        try:
            return _lenient(dates, dim, name, gaps)
        except (TypeError, ValueError) as fault:
            notes = (unused_note(fault),)
            if dim in data.coords and data.coords.variables[dim].dtype.kind not in "iuf":
                raise
    if (coordinate := data.coords.variables.get(dim)) is None:
        return TimeAxis(dim, data.sizes[dim], notes=notes)
    index = getattr(own := data.xindexes.get(dim), "index", own)
    if isinstance(index, pd.PeriodIndex) and isinstance(index.freq, pd.offsets.Tick):
        # Programs may rely on such periods being taken whatever their stamps are.
        try:
            return _lenient(coordinate, dim, dim, gaps)
        except ValueError as fault:
            return _as_they_come(coordinate, dim, unused_note(fault))
    axis = _range(index, coordinate, dim) or _checked(coordinate, dim, dim, gaps)
    return replace(axis, notes=notes + axis.notes) if notes else axis


def on_its_dates(data: xr.DataArray | xr.Dataset, dim: Hashable) -> tuple[Any, Hashable]:
    """Return the data with the dates that `read_axis` would go by as its index, and their name."""
    for name, dates in columns.choose(data, dim)[0].items():
        with suppress(TypeError, ValueError):
            sorted_stamps(dates, name)
            return data.drop_vars([dim, name], errors="ignore").assign_coords({dim: dates}).rename(
                {dim: name}
            ), name
    return data, dim


def unused_note(fault: Exception) -> str:
    """Reword an error on some stamps for a call that goes on without them."""
    cause, colon, remedy = str(fault).partition(": ")
    return f"{cause.rstrip('.')}, so the rows count as they come{colon or '.'}{remedy}"


def _lenient(coordinate: xr.Variable, dim: Hashable, name: Hashable, gaps: str) -> TimeAxis:
    """Read an axis with notes in place of the errors that leave its order usable."""
    try:
        return _checked(coordinate, dim, name, gaps)
    except SpacingError as fault:
        uneven = isinstance(fault, UnevenError)
        axis = _checked(coordinate, dim, name, "ignore" if uneven else "auto")
        return replace(axis, notes=(str(fault), *axis.notes))


def _as_they_come(periods: xr.Variable, dim: Hashable, note: str) -> TimeAxis:
    step = np.timedelta64(pd.PeriodIndex(periods.data).freq.nanos, "ns") / np.timedelta64(1, "s")
    return TimeAxis(dim, periods.size, periods, Stamps(np.array([0, 1]), step), notes=(note,))


def _range(index: Any, coordinate: xr.Variable, dim: Hashable) -> TimeAxis | None:
    """Read an index that is even by construction, so that it need not be checked or even built."""
    dates = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    if not (isinstance(index.freq, pd.offsets.Tick) if dates else _is_range(index)):
        return None
    stamps = read_stamps(coordinate[:2], str(dim))
    forwards = stamps.ticks[0] < stamps.ticks[1]
    stamps = replace(stamps, ticks=np.sort(stamps.ticks))
    return TimeAxis(dim, coordinate.size, coordinate, stamps, None if forwards else BACKWARDS)


def _is_range(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex"  # pandas' or xarray's


def _checked(coordinate: xr.Variable, dim: Hashable, name: Hashable, gaps: str) -> TimeAxis:
    stamps, order, least, most = sorted_stamps(coordinate, name)
    if spacing.is_even(stamps, least, most):
        even = most <= least * (1 + 1e-3)
        return TimeAxis(dim, coordinate.size, coordinate, stamps, order, even=even)
    axis = TimeAxis(dim, coordinate.size, coordinate, stamps, order, even=False)
    if gaps == "ignore":
        return axis
    steps = np.diff(stamps.ticks)
    usual, regular, trading = spacing.usual_step(stamps, steps)
    if not regular:
        raise UnevenError(
            f"The steps of {name!r} are mostly uneven: average the data into even bins that each "
            "hold a sample, as resample(...).mean() does (interpolating makes H and the tests "
            'false), or pass gaps="ignore" to treat the samples as consecutive.'
        )
    is_gap = spacing.is_gap(steps, usual, stamps.seconds, trading)
    breaks = np.flatnonzero(is_gap) + 1
    if gaps == "raise" and breaks.size:
        raise gap_error(name, *axis.labels(breaks[0] + np.array([-1, 0])))
    notes = []
    if run := stretches.other_rate(steps, usual, stamps.seconds, trading):
        ends = readable(axis.labels(np.array([run.start, run.stop])))
        lost = bool(is_gap[run].mean() > 0.5)
        notes.append(stretches.rate_note(name, ends, steps[run], usual, stamps.seconds, lost))
    return replace(axis, breaks=breaks, notes=tuple(notes))


def readable(labels: NDArray[Any]) -> list[str]:
    if labels.dtype.kind == "M":
        return list(np.datetime_as_string(labels, "auto"))
    return [_as_text(label) for label in labels]


def gap_error(dim: Hashable, before: Any, after: Any) -> ValueError:
    return SpacingError(
        f'{dim!r} has a gap between {before} and {after}: pass gaps="auto" to leave out the '
        'increments that span it, or gaps="ignore" to close it up.'
    )
