"""The time axis of a variable: the order of its rows, and its gaps.

`read_axis` checks the stamps and finds the gaps, each of which is a break that no increment spans.
`bridge` then turns gaps into missing samples, except for regular pauses such as nights.
"""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst._types import Bools, Floats, Ints
from xhurst._warnings import warn
from xhurst.labels.time import columns, spacing
from xhurst.labels.time.arguments import is_count, ticks_in
from xhurst.labels.time.spacing import (
    BACKWARDS,
    Order,
    Spacing,
    fill_value_notes,
    sorted_stamps,
)
from xhurst.labels.time.stamps import (
    DAY,
    GREGORIAN_YEAR,
    RepeatError,
    Stamps,
    as_text,
    cf_units,
    date_format,
    is_stacked_time,
    parsing_remedy,
    plain,
    read_stamps,
    stacked_dates,
    whole_numbers,
)
from xhurst.labels.time.stamps import format_labels as format_labels

# The attributes of a coordinate that is made from a table's unnamed index.
UNNAMED = {"comment": "an index without a name"}
_XARRAY_NAMES = "index", "dim_0"  # which xarray gives to such an index
_FIRST_YEAR, _LAST_YEAR = 500, 2500
_MIN_EPOCH = 10**8  # no table has so many rows
# Inserted samples take memory and time, so their number is limited.
_MAX_GAP_SAMPLES = 1 << 17
_MAX_INSERTED_PER_ROW = 9
MIN_NIGHT = 6 * 3600.0  # seconds; where the usual hours are unknown, a longer pause is a night
# For each cycle: its length in seconds, the number of bins that it is cut into, and the number of
# cycles that a record must span to show a regular pause.
_CYCLES = (
    (DAY, 48, 1),
    (7 * DAY, 7, 2),
    *((year * DAY, 12, 2) for year in (360, 365, GREGORIAN_YEAR)),
)
_MIN_BIN_SHARE = 0.1  # a bin with fewer rows, relative to the fullest bin, is a regular pause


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
    order: Order = None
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
        start, end = ends.tolist() if ends.dtype.kind in "iuf" else map(as_text, ends)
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
        return {"time_units" if cf_units(self.coordinate.attrs)[1] else "units": units}

    def refuse_fill_value(self) -> None:
        """Raise an error that names a stamp so far off that the times have no precision left."""
        if self.coordinate is not None and self.stamps is not None:
            fill_value_notes(self.coordinate, self.stamps, self.order, strict=True)

    def labels(self, positions: NDArray[Any]) -> NDArray[Any]:
        """Return the labels at some positions, in a type that files can hold."""
        rows = positions
        if self.order is not None:
            rows = self.size - 1 - rows if isinstance(self.order, slice) else self.order[rows]
        return rows if self.coordinate is None else plain(self.coordinate[rows].data)


def read_axis(data: xr.DataArray, dim: Hashable, gaps: str) -> TimeAxis:
    """Check a variable's time axis, and find its order and gaps."""
    data = with_stacked_dates(data, dim)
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
    if is_unnamed(coordinate, dim) and _only_name_rows(coordinate.to_index()):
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


def with_stacked_dates(data: xr.DataArray | xr.Dataset, dim: Hashable) -> Any:
    """Put dates in place of an index that is stacked from their parts, such as year and month."""
    if dim not in data.coords or not is_stacked_time(index := data.coords.variables[dim]):
        return data
    data = data.reset_index(dim, drop=True)
    if columns.choose(data, dim)[0]:  # dates beside the index are more precise
        return data
    return data.assign_coords({dim: stacked_dates(index.to_index())})


def read_any_spacing(data: xr.DataArray, dim: Hashable) -> TimeAxis:
    """Read an axis for a call without `gaps`. Uneven rows, such as ticks, count as consecutive."""
    try:
        axis = read_axis(data, dim, "auto")
    except UnevenError:
        axis = read_axis(data, dim, "ignore")
    except RepeatError:
        stamps = (axis := read_axis(data, dim, "ignore")).stamps
        # Among regular rows, a repeated stamp is a fault, or a sign of several series.
        if stamps is None or Spacing.of(stamps, np.diff(stamps.ticks)).regular:
            raise
    if axis.coordinate is not None and axis.stamps is not None:
        for note in fill_value_notes(axis.coordinate, axis.stamps, axis.order):
            warn(note)
    return axis


def indexed_by_dates(data: xr.DataArray | xr.Dataset, dim: Hashable) -> tuple[Any, Hashable]:
    """Return the data indexed by the dates that `read_axis` would use, and the new dimension."""
    data = with_stacked_dates(data, dim)
    for name, dates in columns.choose(data, dim)[0].items():
        with suppress(TypeError, ValueError):
            sorted_stamps(dates, name)
            dated = data.drop_vars([dim, name], errors="ignore").assign_coords({dim: dates})
            return dated.rename({dim: name}), name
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
        others = (note for note in axis.notes if note not in str(error))
        return replace(axis, notes=(str(error), *others))


def _in_row_order(periods: xr.Variable, dim: Hashable, note: str) -> TimeAxis:
    step = np.timedelta64(pd.PeriodIndex(periods.data).freq.nanos, "ns") / np.timedelta64(1, "s")
    return TimeAxis(dim, periods.size, periods, Stamps(np.array([0, 1]), step), notes=(note,))


def _read_even_index(index: Any, coordinate: xr.Variable, dim: Hashable) -> TimeAxis | None:
    """Read an index that is evenly spaced by construction, without checking or building it."""
    dates = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex)
    is_range = type(index).__name__ == "RangeIndex"  # pandas' or xarray's
    if not (isinstance(index.freq, pd.offsets.Tick) if dates else is_range):
        return None
    stamps = read_stamps(coordinate[:2], str(dim))
    forwards = stamps.ticks[0] < stamps.ticks[1]
    stamps = replace(stamps, ticks=np.sort(stamps.ticks))
    return TimeAxis(dim, coordinate.size, coordinate, stamps, None if forwards else BACKWARDS)


def _read_checked(coordinate: xr.Variable, dim: Hashable, name: Hashable, gaps: str) -> TimeAxis:
    stamps, order, min_step, max_step = sorted_stamps(coordinate, name, gaps == "ignore")
    if spacing.is_even(stamps, min_step, max_step):
        even = max_step <= min_step * (1 + 1e-3)
        return TimeAxis(dim, coordinate.size, coordinate, stamps, order, even=even)
    notes = fill_value_notes(coordinate, stamps, order)
    axis = TimeAxis(dim, coordinate.size, coordinate, stamps, order, even=False, notes=notes)
    if gaps == "ignore":
        return axis
    steps = np.diff(stamps.ticks)
    usual = Spacing.of(stamps, steps)
    if not usual.regular:
        raise UnevenError(" ".join([_uneven_steps_text(name, stamps), *notes]))
    breaks = np.flatnonzero(usual.is_gap(steps)) + 1
    if gaps == "raise" and breaks.size:
        raise gap_error(name, *format_labels(axis.labels(breaks[0] + np.array([-1, 0]))))
    if run := usual.other_rate(steps):
        notes += (usual.rate_note(name, axis.labels(np.array([run.start, run.stop])), steps[run]),)
    return replace(axis, breaks=breaks, notes=notes)


def _uneven_steps_text(name: Hashable, stamps: Stamps) -> str:
    if not stamps.seconds and (written_as := date_format(stamps.ticks)):
        return (
            f"{name!r} holds dates as numbers, whose steps are mostly uneven: "
            f"{parsing_remedy(written_as)}."
        )
    return (
        f'The steps of {name!r} are mostly uneven: pass gaps="uneven" with method="auto" to use '
        'the samples at their true times, or gaps="ignore" to count them as consecutive. '
        "Averaging into bins or interpolating makes H and the tests false."
    )


def gap_error(dim: Hashable, before: Any, after: Any) -> ValueError:
    return SpacingError(
        f'{dim!r} has a gap between {before} and {after}: pass gaps="auto" to leave out the '
        'increments that span it, or gaps="ignore" to close it up.'
    )


def is_unnamed(coordinate: xr.Variable, dim: Hashable) -> bool:
    """Tell whether a coordinate is a table's unnamed index of integers."""
    from_table = coordinate.attrs == UNNAMED or (dim in _XARRAY_NAMES and not coordinate.attrs)
    return from_table and coordinate.dtype.kind in "iu"


def _only_name_rows(index: pd.Index) -> bool:
    """Tell whether unnamed integers say nothing of time, as after sorting or grouping a table.

    They do say something if they count the rows apart from holes, or may be years or an epoch.
    """
    if isinstance(index, pd.RangeIndex) and index.step > 0:
        return True
    if index.hasnans:
        return False
    labels = np.asarray(index)
    if labels.min() < 0 or labels.min() >= _MIN_EPOCH or date_format(labels):
        return False
    labels = labels.astype(np.int64)
    if _FIRST_YEAR <= labels.min() and labels.max() <= _LAST_YEAR:
        steps = np.diff(np.sort(labels))
        return not _are_mostly(steps, np.median(steps))
    steps = np.diff(labels)
    return not (steps.min() > 0 and _are_mostly(steps, 1))


def _are_mostly(steps: NDArray[Any], usual: Any) -> bool:
    """A long run of other steps is no row of holes: there the rows of another group lay between."""
    mostly = bool(np.mean(steps == usual) > 0.5)
    return mostly and Spacing(usual, None, trading=False).other_rate(steps) is None


def stamps_at(axis: TimeAxis, positions: Ints) -> Stamps | None:
    """Return the stamps at some positions, even if an evenly spaced axis stores only two."""
    if (stamps := axis.stamps) is None:
        return None
    if len(stamps.ticks) == axis.size:
        return replace(stamps, ticks=stamps.ticks[positions])
    earlier, later = stamps.ticks
    first = earlier if axis.order is None else later - (axis.size - 1) * (later - earlier)
    return replace(stamps, ticks=first + positions * (later - earlier))


def first_rows(axis: TimeAxis, size: int) -> TimeAxis:
    """Return the axis of the earliest rows, with the gaps that they would have alone."""
    stamps = stamps_at(axis, np.arange(size))
    if stamps is None or spacing.is_even(stamps, *spacing.step_range(stamps.ticks)):
        return TimeAxis(axis.dim, size, stamps=stamps)
    steps = np.diff(stamps.ticks)
    usual = Spacing.of(stamps, steps)
    # Rows that are mostly uneven would be refused, and so have no reading of their own.
    own = np.flatnonzero(usual.is_gap(steps)) + 1
    breaks = own if usual.regular else axis.breaks[axis.breaks < size]
    return TimeAxis(axis.dim, size, stamps=stamps, breaks=breaks, even=False)


def consecutive_axis(axis: TimeAxis, positions: Ints) -> TimeAxis:
    """Return an axis without gaps or labels, on which durations count only these positions."""
    stamps = stamps_at(axis, positions)
    steps = np.diff(stamps.ticks) if stamps and len(positions) > 1 else np.ones(1)
    even = bool(steps.max() <= steps.min() * (1 + 1e-3))
    return TimeAxis(axis.dim, len(positions), stamps=stamps, even=even)


@dataclass(frozen=True)
class InsertedSamples:
    """Where absent samples are inserted between the rows, which are in time order."""

    rows: Ints  # the first row after each bridged gap
    absent: Ints  # 0, and then the cumulative number of absent samples before each of those rows

    @classmethod
    def of(cls, rows: Ints, lengths: Ints) -> "InsertedSamples":
        return cls(rows, np.cumsum(np.append(0, lengths)))

    def position(self, row: Any) -> Any:
        return row + self.absent[np.searchsorted(self.rows, row, "right")]

    def row(self, position: Ints) -> Ints:
        """Return the last row at or before each position."""
        passed = np.searchsorted(self.position(self.rows), position, "right")
        following = np.append(self.rows, np.iinfo(np.int64).max)[passed]
        return np.minimum(position - self.absent[passed], following - 1)

    def spread(self, first: int, values: Floats, axis: int) -> tuple[int, Floats]:
        """Return the position of row `first`, and the values from there on with NaN inserted."""
        positions = self.position(np.arange(first, first + values.shape[axis] + 1))
        shape = [*values.shape[:axis], positions[-1] - positions[0], *values.shape[axis + 1 :]]
        out = np.full_like(values, np.nan, shape=shape)
        np.moveaxis(out, axis, 0)[positions[:-1] - positions[0]] = np.moveaxis(values, axis, 0)
        return int(positions[0]), out


@dataclass(frozen=True, kw_only=True)
class BridgedAxis(TimeAxis):
    """An axis whose positions also count absent samples."""

    original: TimeAxis
    inserted: InsertedSamples

    def labels(self, positions: NDArray[Any]) -> NDArray[Any]:
        return self.original.labels(self.inserted.row(positions))


def inserted_samples(axis: TimeAxis) -> InsertedSamples | None:
    return axis.inserted if isinstance(axis, BridgedAxis) else None


def bridge(axis: TimeAxis) -> TimeAxis:
    """Return the axis with gaps bridged where possible. The other gaps remain breaks."""
    stamps, breaks = axis.stamps, axis.breaks
    if stamps is None or not breaks.size:
        return axis
    steps = np.diff(stamps.ticks)
    usual = Spacing.of(stamps, steps)
    # Use the mean step, since months differ in length and trading days skip weekends.
    if usual.trading:
        regular_steps = np.delete(steps, breaks - 1)
    else:
        regular_steps = steps[abs(steps - usual.step) <= usual.step / 4]
    mean_step = float(regular_steps.mean()) if regular_steps.size else usual.step
    lengths = _absent_samples(steps[breaks - 1], mean_step, usual.trading)
    lengths[_recurring(stamps, breaks, usual.step) | (lengths > axis.size)] = 0
    shortest_first = np.sort(lengths)
    over_budget = shortest_first[np.cumsum(shortest_first) > _MAX_INSERTED_PER_ROW * axis.size]
    bridged = (lengths > 0) & (lengths < over_budget.min(initial=_MAX_GAP_SAMPLES + 1))
    if not bridged.any():
        return axis
    inserted = InsertedSamples.of(breaks[bridged], lengths[bridged])
    positions = inserted.position(np.arange(axis.size))
    offsets = np.interp(np.arange(positions[-1] + 1), positions, stamps.ticks - stamps.ticks[0])
    ticks = stamps.ticks[0] + offsets.astype(stamps.ticks.dtype)
    ticks[positions] = stamps.ticks
    changed = {
        "size": len(ticks),
        "stamps": replace(stamps, ticks=ticks),
        "breaks": inserted.position(breaks[~bridged]),
        "even": bool(np.ptp(np.diff(ticks)) <= 1e-3 * usual.step),
    }
    return BridgedAxis(**vars(axis) | changed, original=axis, inserted=inserted)


def _absent_samples(gaps: NDArray[Any], step: float, trading: bool) -> Ints:
    """Count the samples that each gap lacks; 0 if the steps do not resume on the same grid."""
    steps = np.minimum(gaps / step, 2.0**40)
    whole = np.round(steps)
    usable = (whole > 1) & (whole <= _MAX_GAP_SAMPLES + 1) & (trading | (abs(steps - whole) <= 0.3))
    return np.where(usable, whole - 1, 0).astype(np.int64)


def absent_in_stream(steps: NDArray[Any], usual: Spacing) -> Ints:
    """Count absent samples in a stream, where the mean step and regular pauses are unknown.

    If the step is shorter than a night, a pause longer than a night is not bridged.
    """
    step, month = usual.step, GREGORIAN_YEAR / 12 * DAY
    seconds = step * (usual.seconds or np.nan)
    if seconds > 0.9 * month and abs(seconds / month / round(seconds / month) - 1) < 0.03:
        step *= round(seconds / month) * month / seconds
    nights = (seconds < MIN_NIGHT) & (steps * (usual.seconds or 0) > MIN_NIGHT + seconds)
    return _absent_samples(steps, step, trading=False) * ~nights


def _recurring(stamps: Stamps, breaks: Ints, usual_step: float) -> Bools:
    """Tell which gaps cover a part of the day, week or year in which rows are rare."""
    recurs = np.zeros(len(breaks), bool)
    if not stamps.seconds:
        return recurs
    step, seconds = usual_step * stamps.seconds, stamps.ticks * stamps.seconds
    for cycle, bins, min_cycles in _CYCLES:
        bins = min(bins, int(cycle / step + 0.25))
        if bins < 2 or seconds[-1] - seconds[0] < min_cycles * cycle:
            continue
        # Shift the phase by half a step, so that the uneven starts of months fall inside a bin.
        phase = (seconds - seconds[0]) * (bins / cycle) + min(0.5, step * bins / cycle / 2)
        bin_index = whole_numbers(phase)
        rows = np.bincount(bin_index % bins, minlength=bins)
        sparse_bins = np.cumsum(np.append(0, rows < _MIN_BIN_SHARE * rows.max()))
        first, last = (
            i // bins * sparse_bins[-1] + sparse_bins[i % bins]
            for i in (bin_index[breaks - 1] + 1, bin_index[breaks])
        )
        recurs |= last > first
    return recurs
