"""Read a time coordinate of any type as plain numbers, and put those in order.

Stamps are the labels of the rows along time. They are counted in ticks: the unit in which the
coordinate is stored, such as nanoseconds, or hours since some date.
"""

import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.values import strip

DAY = 86400.0
NEW_YEAR = {"month": 1, "day": 1, "hour": 0, "minute": 0, "second": 0, "microsecond": 0}
# ISO 8601 without hyphens, as in 20150105 or 20150105T0930.
COMPACT_DATE = re.compile(
    r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])($|[T ]|(\d\d){1,3}$)"
)
_MAX_MICROSECOND_YEAR = 70_000  # beyond this year, durations in microseconds could overflow
_CYCLE_YEARS = 2000  # years after which every calendar repeats
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_CF_UNITS = {
    **_SECONDS,
    **dict.fromkeys(["second", "sec"], 1.0),
    **{"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9},
    **dict.fromkeys(["minute", "min"], 60.0),
    **dict.fromkeys(["hour", "hr", "h"], 3600.0),
    **dict.fromkeys(["day", "d"], DAY),
}
REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
# The parts of a date after its year, each with its format and its least and greatest value.
_DATE_PARTS = ("%m", 1, 12), ("%d", 1, 31), ("%H", 0, 24), ("%M", 0, 59), ("%S", 0, 59)
BACKWARDS = slice(None, None, -1)
_MAX_TICK_RANGE = 2.0**62  # differences of ticks within this range cannot overflow int64
_CLOCK_CHANGE = 3600  # seconds by which a local clock goes back in autumn
BATCH_SIZE = 1 << 15  # stamps examined at a time


@dataclass(frozen=True)
class Stamps:
    """Times as numbers of ticks."""

    ticks: NDArray[Any]
    seconds: float | None = None  # length of a tick in seconds, if known
    unit: Any = None  # a tick as a pint Quantity, where the coordinate has one
    zone: Any = None
    resolution: float = 0.0  # relative precision of floating-point stamps; 0 for integers

    def days(self) -> NDArray[np.int64]:
        """Return the number of each stamp's calendar day, in local time."""
        ticks, seconds = self.ticks, self.seconds or DAY
        if self.zone is not None:
            unit = next(name for name, size in _SECONDS.items() if size == seconds)
            utc = pd.DatetimeIndex(ticks.view(f"M8[{unit}]"), tz="UTC")
            ticks = utc.tz_convert(self.zone).tz_localize(None).asi8
        per_day = DAY / seconds
        days: NDArray[np.int64] = (ticks // (round(per_day) if per_day >= 1 else per_day)).astype(
            np.int64
        )
        return days


def holds_times(coordinate: xr.Variable) -> bool:
    """Tell whether a coordinate holds dates or durations, or is marked as time by CF."""
    attrs = {key: str(value) for key, value in coordinate.attrs.items()}
    if attrs.get("axis") == "T" or attrs.get("standard_name") == "time":
        return True
    if " since " in attrs.get("units", "") or coordinate.dtype.kind in "mM":
        return True
    first, unit = strip(coordinate[:1].data)
    if unit is not None:
        return bool(unit.check("[time]"))
    if coordinate.dtype.kind not in "OUT" or not len(first):
        return False
    if isinstance(first[0], str):
        return bool(re.match(r"\d{4}-\d\d-\d\d", first[0]))
    return hasattr(first[0], "year")


def read_stamps(coordinate: xr.Variable, name: str) -> Stamps:
    """Convert a coordinate. Datetimes keep their own unit: a cast to nanoseconds could overflow."""
    data, unit = strip(coordinate.data)
    if isinstance(data, np.ndarray) and data.dtype.kind in "mM" and data.dtype.isnative:
        tick, count = np.datetime_data(data.dtype)
        if tick in _SECONDS and count == 1:
            return Stamps(data.view(np.int64), _SECONDS[tick])
    index = _as_index(data, name)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        ticks, zone = index.asi8, getattr(index, "tz", None)
        return Stamps(ticks, _SECONDS[index.unit], zone=zone)
    values = np.asarray(index)
    if values.dtype.kind not in "iuf":
        raise TypeError(
            f"The coordinate {name!r} holds neither times nor numbers: replace it, or drop it "
            "to count the samples as evenly spaced."
        )
    if unit is not None:
        seconds = float(unit.to("s").magnitude) if unit.check("[time]") else None
    else:
        seconds = cf_seconds(coordinate)
    if values.dtype.kind == "f":
        eps = float(np.finfo(values.dtype).eps)
        return Stamps(values.astype(np.float64, copy=False), seconds, unit, resolution=eps)
    return Stamps(values.astype(np.int64, copy=False), seconds, unit)


def cf_seconds(coordinate: xr.Variable) -> float | None:
    """Return the seconds in the unit of time that a `units` attribute names, if it does."""
    word = str(coordinate.attrs.get("units", "")).partition(" since ")[0].strip()
    return _CF_UNITS.get(word) or _CF_UNITS.get(word.lower().removesuffix("s"))


def points(labels: Any) -> Any:
    """Return labels as an index of single points: a period's start, an interval's middle."""
    labels = labels.astype(str) if labels.dtype.kind == "S" else labels
    index = pd.Index(labels, copy=False, tupleize_cols=False)
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind in "mM":
        index = (pd.DatetimeIndex if index.dtype.kind == "M" else pd.TimedeltaIndex)(index)
    kind = index.inferred_type
    if kind == "period":
        return _starts(pd.PeriodIndex(index))
    if kind == "interval":
        return pd.IntervalIndex(index).mid
    return pd.to_datetime(index, utc=True) if kind in ("date", "datetime") else index


def _starts(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    try:
        return periods.to_timestamp()
    except (pd.errors.OutOfBoundsDatetime, OverflowError):
        # Before version 3, pandas converts to nanoseconds, which only span the years 1678 to 2262.
        return pd.DatetimeIndex(periods.asfreq("s", "start").asi8.view("M8[s]"), name=periods.name)


def plain(labels: Any) -> NDArray[Any]:
    """Return labels in a type that files can hold: without units or zone, and text as text."""
    index = points(strip(labels)[0])
    if getattr(index, "tz", None):
        index = index.tz_convert(None)
    return np.asarray(index, str if index.inferred_type == "string" else None)


def _as_index(data: Any, name: str) -> Any:
    if not isinstance(data, pd.api.extensions.ExtensionArray):
        data = np.asarray(data)
        if data.dtype.kind in "iuf":
            return data
    index = points(data)
    if index.dtype.kind in "mM":
        return index
    if index.hasnans:
        # Mark missing labels as NaN, so that `sorted_stamps` reports them.
        return np.where(index.isna(), np.nan, 0.0)
    if index.inferred_type == "string":
        try:
            return pd.to_datetime(index, format="ISO8601", utc=True)
        except ValueError:
            raise ValueError(
                f"The coordinate {name!r} holds text that is not all ISO 8601 ({index[0]!r}, …): "
                "parse it first, as with pandas.to_datetime(..., format=...)."
            ) from None
    if len(index) and hasattr(index[0], "calendar"):
        return _since_2000(np.asarray(index))
    return index.infer_objects()


def _since_2000(dates: NDArray[Any]) -> pd.TimedeltaIndex:
    """Return cftime dates as durations since the start of the year 2000."""
    origin = dates[0].replace(year=2000, **NEW_YEAR)
    if max(abs(date.year) for date in dates) < _MAX_MICROSECOND_YEAR:
        return pd.TimedeltaIndex((dates - origin).astype("m8[us]"))
    # Count in seconds, and take out whole calendar cycles first, since cftime's day count overflows
    # too. Cycles are measured separately for negative and positive years, because the standard
    # calendar changes its leap year rule in 1582.
    starts = {sign: origin.replace(year=sign * _CYCLE_YEARS) for sign in (-1, 1)}
    cycle = {sign: start.replace(year=2 * start.year) - start for sign, start in starts.items()}
    seconds = []
    for date in dates:
        sign, cycles = -1 if date.year < 0 else 1, max(abs(date.year) // _CYCLE_YEARS - 1, 0)
        remainder = date.replace(year=date.year - sign * cycles * _CYCLE_YEARS) - origin
        seconds.append(
            round(remainder.total_seconds()) + cycles * round(cycle[sign].total_seconds())
        )
    return pd.TimedeltaIndex(np.array(seconds, "m8[s]"))


def format_labels(labels: NDArray[Any]) -> list[str]:
    if labels.dtype.kind == "M":
        return list(np.datetime_as_string(labels, "auto"))
    return [as_text(label) for label in labels]


def as_text(label: Any) -> str:
    return str(pd.Timedelta(label) if isinstance(label, np.timedelta64) else label)


def reference(coordinate: xr.Variable) -> tuple[str, Fraction] | None:
    """Return the kind of dates that CF-encoded numbers mean, and their origin in seconds."""
    date = str(coordinate.attrs.get("units", "")).partition(" since ")[2]
    if not date or coordinate.dtype.kind not in "iuf" or not cf_seconds(coordinate):
        return None
    return _decode(date, str(coordinate.attrs.get("calendar", "standard")).lower())


@lru_cache(maxsize=64)
def _decode(date: str, calendar: str) -> tuple[str, Fraction] | None:
    zero = xr.Variable("time", [0], {"units": f"seconds since {date}", "calendar": calendar})
    try:
        with warnings.catch_warnings():
            # xarray warns when it falls back on cftime, or pads a short year.
            warnings.simplefilter("ignore")
            decoded = xr.coders.CFDatetimeCoder().decode(zero).load()
    except (ValueError, OverflowError, ImportError):
        return None
    first = decoded.values[0]
    if hasattr(first, "calendar") and calendar in REAL_CALENDARS:
        # This date is outside NumPy's range, but another block's reference date may be inside it,
        # so count from NumPy's epoch too.
        since = first - first.replace(year=1970, **NEW_YEAR)
        return "dates", Fraction(int(np.timedelta64(since, "us").astype(np.int64)), 10**6)
    stamps = read_stamps(decoded, "time")
    kind = f"{first.calendar} dates" if hasattr(first, "calendar") else "dates"
    return kind, stamps.ticks[0].item() * Fraction(str(stamps.seconds))


def may_be_date(label: Any) -> bool:
    """Tell cheaply, from one integer, whether `date_format` is worth a try."""
    digits = str(label)
    return len(digits) in range(6, 15, 2) and "160001" <= digits < "2200" and digits[4:6] <= "12"


def date_format(labels: NDArray[Any]) -> str | None:
    """Return the format of integers such as 201501, 20150105 or 201501050930, if all are dates."""
    if labels.dtype.kind not in "iu" or not len(labels) or not may_be_date(labels[0]):
        return None
    parts, rest = _DATE_PARTS[: len(str(labels[0])) // 2 - 2], labels
    # A count stays valid by chance for a few dozen values, but not across a multiple of 100.
    if labels.min() // 100 == labels.max() // 100:
        return None
    for _, least, greatest in reversed(parts):
        rest, part = np.divmod(rest, 100)
        if part.min() < least or part.max() > greatest:
            return None
    if rest.min() < 1600 or rest.max() >= 2200:
        return None
    return "%Y" + "".join(code for code, _, _ in parts)


def parsing_remedy(date_format: str) -> str:
    return f'parse them as strings with pandas.to_datetime(..., format="{date_format}")'


class RepeatError(ValueError):
    """Two rows have the same stamp."""


def sorted_stamps(
    coordinate: xr.Variable, dim: Hashable, repeats: bool = False
) -> tuple[Stamps, slice | NDArray[np.intp] | None, float, float]:
    """Return sorted stamps, the order that sorts them, and their smallest and largest step.

    With `repeats`, rows that run one way in time may share a stamp, and then keep their order.
    """
    stamps = read_stamps(coordinate, str(dim))
    ticks = stamps.ticks
    min_step, max_step = step_range(ticks) if len(ticks) > 1 else (1.0, 1.0)
    # NaT is the smallest int64, so a step to or from it may wrap around to a large positive one.
    span = float(ticks[-1]) - float(ticks[0])
    if (
        min_step > 0
        and span >= 0
        and max(max_step, span) < _MAX_TICK_RANGE
        and not _is_missing(ticks[:1]).any()
    ):
        return stamps, None, min_step, max_step
    if (stamps := _checked(stamps, dim)).ticks is not ticks:
        min_step, max_step = step_range(ticks := stamps.ticks)
    if min_step > 0:
        return stamps, None, min_step, max_step
    order = BACKWARDS if max_step < 0 else np.argsort(ticks, kind="stable")
    min_step, max_step = step_range(ticks := ticks[order])
    if min_step > 0:
        return replace(stamps, ticks=ticks), order, min_step, max_step
    if repeats and (found := _running_one_way(stamps)):
        return *found, 0, max_step
    raise _repeat_error(coordinate, dim, np.arange(len(ticks))[order][1:][np.diff(ticks) == 0])


def stamps_in_any_order(
    coordinate: xr.Variable, dim: Hashable
) -> tuple[Stamps, slice | NDArray[np.intp] | None]:
    """Return sorted stamps and the order that sorts them. Rows may share a stamp."""
    stamps = _checked(read_stamps(coordinate, str(dim)), dim)
    ticks = stamps.ticks
    if (ticks[1:] >= ticks[:-1]).all():
        return stamps, None
    order = BACKWARDS if (ticks[1:] <= ticks[:-1]).all() else np.argsort(ticks, kind="stable")
    return replace(stamps, ticks=ticks[order]), order


def _checked(stamps: Stamps, dim: Hashable) -> Stamps:
    """Refuse missing stamps, and return the others in a unit whose differences cannot overflow."""
    ticks = stamps.ticks
    if (missing := _is_missing(ticks)).any():
        raise ValueError(
            f"{dim!r} has a missing stamp, first in row {missing.argmax()}: drop such rows."
        )
    too_wide = float(ticks.max()) - float(ticks.min()) >= _MAX_TICK_RANGE
    return in_microseconds(stamps) if stamps.seconds == 1e-9 and too_wide else stamps


def _running_one_way(stamps: Stamps) -> tuple[Stamps, slice | None] | None:
    """Return the stamps from the oldest row on, and that order, unless the rows are shuffled.

    While a local clock repeats an hour, the stamps that are returned stand still.
    """
    order = BACKWARDS if stamps.ticks[0] > stamps.ticks[-1] else None
    ticks = stamps.ticks[order or slice(None)]
    latest = np.maximum.accumulate(ticks)
    behind = (latest - ticks) * (stamps.seconds or 1)
    by_clock = stamps.seconds and behind.max() <= _CLOCK_CHANGE and 10 * (behind > 0).mean() < 1
    if ticks[0] == ticks[-1] or (behind.any() and not by_clock):
        return None
    return replace(stamps, ticks=latest), order


def in_microseconds(stamps: Stamps) -> Stamps:
    """Coarsen nanoseconds, whose differences overflow over a few centuries."""
    if stamps.ticks.dtype.kind == "f" or stamps.unit is not None:
        return stamps
    return replace(stamps, ticks=stamps.ticks // 1000, seconds=1e-6)


def _repeat_error(coordinate: xr.Variable, dim: Hashable, rows: NDArray[np.intp]) -> ValueError:
    several = 'index them by date and ticker, as with set_index(["date", "ticker"]) in pandas'
    remedy = f"if the rows hold several series, {several}; else "
    if 10 * len(rows) < coordinate.size:
        remedy += f"keep one row per stamp, as with drop_duplicates({dim!r})"
    else:
        # Dropping the repeats would lose whole series, or most of a day's rows.
        remedy += "give each row its own time"
    remedy += '. An analysis with gaps="uneven" takes the last row of each stamp, and one with '
    remedy += 'gaps="ignore" takes rows that are in order as they come'
    first = rows.min()
    return RepeatError(
        f"{dim!r} has a repeated stamp, first {coordinate[first].values} in row {first}: {remedy}."
    )


def _is_missing(ticks: NDArray[Any]) -> NDArray[np.bool_]:
    return ~np.isfinite(ticks) | (ticks == np.iinfo(np.int64).min)


def step_range(ticks: NDArray[Any]) -> tuple[float, float]:
    """Return the smallest and the largest step, or NaN if any stamp is NaN."""
    with np.errstate(invalid="ignore", over="ignore"):
        # Work in batches, so that the steps stay in cache.
        pieces = (
            np.diff(ticks[i : i + BATCH_SIZE + 1]) for i in range(0, len(ticks) - 1, BATCH_SIZE)
        )
        minima, maxima = np.transpose([(steps.min(), steps.max()) for steps in pieces])
    return float(minima.min()), float(maxima.max())
