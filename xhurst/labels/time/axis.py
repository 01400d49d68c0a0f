"""The time axis of a variable: its order, its gaps, and durations as counts of samples."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.time import columns, integers, spacing, stretches
from xhurst.labels.time.durations import is_count, ticks_in
from xhurst.labels.time.order import BACKWARDS, RepeatError, sorted_stamps
from xhurst.labels.time.stamps import Stamps, plain, read_stamps


class SpacingError(ValueError):
    """The stamps can order the rows, but their spacing does not suit the call."""


class UnevenError(SpacingError):
    pass


@dataclass(frozen=True)
class TimeAxis:
    """A checked time axis. Positions count samples in time order; `order` sorts the input rows."""

    dim: Hashable
    size: int
    coordinate: xr.Variable | None = None
    stamps: Stamps | None = None  # sorted; only two if the index is even by construction
    order: slice | NDArray[np.intp] | None = None
    breaks: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    even: bool = True
    notes: tuple[str, ...] = ()  # sentences for the call's warning, with cause and remedy

    def samples(self, span: Any, name: str) -> int:
        """Return a count of samples as it is, and a duration as its typical number of samples."""
        if is_count(span):
            return int(span)
        ticks = ticks_in(span, self.stamps, f"{name}={span!r}", self.dim)
        assert self.stamps is not None
        return spacing.samples_in(ticks, self.stamps, self.even)

    def has_steady_count(self, duration: Any) -> bool:
        """Tell whether a duration would count the same samples, however early the record ended."""
        ticks = ticks_in(duration, self.stamps, repr(duration), self.dim)
        assert self.stamps is not None
        return self.even or spacing.has_steady_count(ticks, self.stamps)

    @property
    def label_attrs(self) -> dict[str, Any]:
        """The attributes that give the first and last label, and their unit or time zone."""
        ends = self.labels(np.array([0, self.size - 1]))
        if ends.dtype.kind in "iu" and abs(ends.astype(float)).max() >= 2**31:
            # Use floats, as `change_point` does, since classic netCDF has no 64-bit integers.
            ends = ends.astype(float)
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
        # Date units go under another name, or readers would decode NaN as the reference date.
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
        # The dimension's index is a fallback, so unusable dates give a warning, not an error.
        try:
            return _read_leniently(dates, dim, name, gaps)
        except (TypeError, ValueError) as error:
            notes = (ignored_stamps_note(error),)
            if dim in data.coords and data.coords.variables[dim].dtype.kind not in "iuf":
                raise
    if (coordinate := data.coords.variables.get(dim)) is None:
        return TimeAxis(dim, data.sizes[dim], notes=notes)
    if integers.is_unnamed(coordinate, dim) and _keeps_row_order(coordinate.to_index()):
        return TimeAxis(dim, coordinate.size, coordinate, notes=notes)
    index = getattr(xindex := data.xindexes.get(dim), "index", xindex)
    if isinstance(index, pd.PeriodIndex) and isinstance(index.freq, pd.offsets.Tick):
        # Fixed-length periods are always accepted, since callers may rely on that: a problem with
        # their stamps only gives a warning.
        try:
            return _read_leniently(coordinate, dim, dim, gaps)
        except ValueError as error:
            return _in_row_order(coordinate, dim, ignored_stamps_note(error))
    axis = _read_even_index(index, coordinate, dim) or _read_checked(coordinate, dim, dim, gaps)
    return replace(axis, notes=notes + axis.notes) if notes else axis


def _keeps_row_order(labels: pd.Index) -> bool:
    if isinstance(labels, pd.RangeIndex) and labels.step > 0:
        return True
    return not labels.hasnans and integers.only_name_rows(np.asarray(labels))


def read_any_spacing(data: xr.DataArray, dim: Hashable) -> TimeAxis:
    """Read an axis for a call without `gaps`. Uneven rows, such as ticks, count as consecutive."""
    try:
        return read_axis(data, dim, "auto")
    except UnevenError:
        return read_axis(data, dim, "ignore")
    except RepeatError:
        stamps = (axis := read_axis(data, dim, "ignore")).stamps
        # Among regular rows, a repeated stamp is a fault, or a sign of several series.
        if stamps is None or spacing.typical_step(stamps, np.diff(stamps.ticks))[1]:
            raise
        return axis


def indexed_by_dates(data: xr.DataArray | xr.Dataset, dim: Hashable) -> tuple[Any, Hashable]:
    """Return the data indexed by the dates that `read_axis` would use, and the new dimension."""
    for name, dates in columns.choose(data, dim)[0].items():
        with suppress(TypeError, ValueError):
            sorted_stamps(dates, name)
            return data.drop_vars([dim, name], errors="ignore").assign_coords({dim: dates}).rename(
                {dim: name}
            ), name
    return data, dim


def ignored_stamps_note(error: Exception) -> str:
    """Reword an error about stamps as a warning, for a call that continues without them."""
    cause, colon, remedy = str(error).partition(": ")
    return f"{cause.rstrip('.')}, so the rows count as they come{colon or '.'}{remedy}"


def _read_leniently(coordinate: xr.Variable, dim: Hashable, name: Hashable, gaps: str) -> TimeAxis:
    """Read an axis, and turn spacing errors into notes, since its order is still usable."""
    try:
        return _read_checked(coordinate, dim, name, gaps)
    except SpacingError as error:
        uneven = isinstance(error, UnevenError)
        axis = _read_checked(coordinate, dim, name, "ignore" if uneven else "auto")
        return replace(axis, notes=(str(error), *axis.notes))


def _in_row_order(periods: xr.Variable, dim: Hashable, note: str) -> TimeAxis:
    step = np.timedelta64(pd.PeriodIndex(periods.data).freq.nanos, "ns") / np.timedelta64(1, "s")
    return TimeAxis(dim, periods.size, periods, Stamps(np.array([0, 1]), step), notes=(note,))


def _read_even_index(index: Any, coordinate: xr.Variable, dim: Hashable) -> TimeAxis | None:
    """Read an index that is evenly spaced by construction, without checking or building it."""
    dates = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    if not (isinstance(index.freq, pd.offsets.Tick) if dates else _is_range(index)):
        return None
    stamps = read_stamps(coordinate[:2], str(dim))
    forwards = stamps.ticks[0] < stamps.ticks[1]
    stamps = replace(stamps, ticks=np.sort(stamps.ticks))
    return TimeAxis(dim, coordinate.size, coordinate, stamps, None if forwards else BACKWARDS)


def _is_range(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex"  # pandas' or xarray's


def _read_checked(coordinate: xr.Variable, dim: Hashable, name: Hashable, gaps: str) -> TimeAxis:
    stamps, order, min_step, max_step = sorted_stamps(coordinate, name, gaps == "ignore")
    if spacing.is_even(stamps, min_step, max_step):
        even = max_step <= min_step * (1 + 1e-3)
        return TimeAxis(dim, coordinate.size, coordinate, stamps, order, even=even)
    axis = TimeAxis(dim, coordinate.size, coordinate, stamps, order, even=False)
    if gaps == "ignore":
        return axis
    steps = np.diff(stamps.ticks)
    typical, regular, trading = spacing.typical_step(stamps, steps)
    if not regular and (written_as := integers.date_format(stamps.ticks)) and not stamps.seconds:
        raise UnevenError(
            f"{name!r} holds dates as numbers, whose steps are mostly uneven: "
            f"{integers.parsing_remedy(written_as)}."
        )
    if not regular:
        raise UnevenError(
            f'The steps of {name!r} are mostly uneven: pass gaps="uneven" with method="auto" to '
            'use the samples at their true times, or gaps="ignore" to count them as consecutive. '
            "Averaging into bins or interpolating makes H and the tests false."
        )
    is_gap = spacing.is_gap(steps, typical, stamps.seconds, trading)
    breaks = np.flatnonzero(is_gap) + 1
    if gaps == "raise" and breaks.size:
        raise gap_error(name, *axis.labels(breaks[0] + np.array([-1, 0])))
    notes = []
    if run := stretches.find_rate_change(steps, typical, stamps.seconds, trading):
        ends = format_labels(axis.labels(np.array([run.start, run.stop])))
        left_out = bool(is_gap[run].mean() > 0.5)
        notes.append(stretches.rate_note(name, ends, steps[run], typical, stamps.seconds, left_out))
    return replace(axis, breaks=breaks, notes=tuple(notes))


def format_labels(labels: NDArray[Any]) -> list[str]:
    if labels.dtype.kind == "M":
        return list(np.datetime_as_string(labels, "auto"))
    return [_as_text(label) for label in labels]


def gap_error(dim: Hashable, before: Any, after: Any) -> ValueError:
    return SpacingError(
        f'{dim!r} has a gap between {before} and {after}: pass gaps="auto" to leave out the '
        'increments that span it, or gaps="ignore" to close it up.'
    )
