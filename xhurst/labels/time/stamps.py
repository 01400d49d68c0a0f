"""Read a time coordinate of any type as plain numbers.

Stamps are the labels of the rows along time. They are counted in ticks: the unit in which the
coordinate is stored, such as nanoseconds, or hours since some date. `read_stamps` gives the ticks,
and `plain` the labels for a result. Last come the dates that must be put together first: those
written as integers, and those stacked from year, month and day.
"""

import re
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.values import strip

DAY = 86400.0  # seconds
GREGORIAN_YEAR = 365.2425  # days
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
    "nanosecond": 1e-9,
    **dict.fromkeys(["microsecond", "microsec"], 1e-6),
    **dict.fromkeys(["millisecond", "millisec", "msec"], 1e-3),
    **dict.fromkeys(["second", "sec"], 1.0),
    **dict.fromkeys(["minute", "min"], 60.0),
    **dict.fromkeys(["hour", "hr", "h"], 3600.0),
    **dict.fromkeys(["day", "d"], DAY),
}
_DAYS_PER_YEAR = {
    "360_day": 360.0,
    "julian": 365.25,
    **dict.fromkeys(["noleap", "365_day"], 365.0),
    **dict.fromkeys(["all_leap", "366_day"], 366.0),
}
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
# The parts of a date after its year, each with its format and its least and greatest value.
_DATE_PARTS = ("%m", 1, 12), ("%d", 1, 31), ("%H", 0, 24), ("%M", 0, 59), ("%S", 0, 59)
# The parts of a date that the levels of a stacked index may hold, by their usual names.
_LEVEL_PARTS = {
    **{part: part for part in ("date", "year", "quarter", "month", "day")},
    **{part: part for part in ("dayofyear", "hour", "minute", "second")},
    **{"yr": "year", "mon": "month", "doy": "dayofyear", "hr": "hour"},
}
_PARTS_OF_A_DATE = re.compile(
    r"year quarter|year month|(date|year month day|year dayofyear)( hour( minute( second)?)?)?"
)
_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"


class RepeatError(ValueError):
    """Two rows have the same stamp."""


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
        return whole_numbers(ticks // (round(per_day) if per_day >= 1 else per_day))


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


def format_labels(labels: NDArray[Any]) -> list[str]:
    """Return plain labels as a message shows them: dates with no more digits than they need."""
    if labels.dtype.kind == "M":
        return list(np.datetime_as_string(labels, "auto"))
    return [as_text(label) for label in labels]


def as_text(label: Any) -> str:
    return str(pd.Timedelta(label) if isinstance(label, np.timedelta64) else label)


def whole_numbers(numbers: NDArray[Any]) -> NDArray[np.int64]:
    """Round down to integers, which a fill value among the stamps must not overflow."""
    if numbers.dtype.kind == "f":
        numbers = np.floor(numbers).clip(-(2.0**60), 2.0**60)
    return numbers.astype(np.int64, copy=False)


def holds_times(coordinate: xr.Variable) -> bool:
    """Tell whether a coordinate holds dates or durations, or is marked as time by CF."""
    attrs = {key: str(value) for key, value in coordinate.attrs.items()}
    if attrs.get("axis") == "T" or attrs.get("standard_name") == "time":
        return True
    if coordinate.dtype.kind in "mM" or cf_units(attrs)[1]:
        return True
    first, unit = strip(coordinate[:1].data)
    if unit is not None:
        return bool(unit.check("[time]"))
    if coordinate.dtype.kind not in "OUT" or not len(first):
        return False
    if isinstance(first[0], str):
        return bool(re.match(r"\d{4}-\d\d-\d\d", first[0]))
    return hasattr(first[0], "year")


def cf_units(attrs: Mapping[Any, Any]) -> tuple[str, str]:
    """Split `units`, such as "hours since 2000-01-01", into the unit and the date, if any."""
    unit, *date = re.split(r"(?i)\s+since\s+", str(attrs.get("units", "")).strip(), maxsplit=1)
    return unit, "".join(date)


def cf_seconds(coordinate: xr.Variable) -> float | None:
    """Return the seconds in the unit of time that a `units` attribute names, if it does."""
    unit, date = cf_units(coordinate.attrs)
    singular = unit.lower().removesuffix("s")
    if not date:
        # Here the case matters, since "S" and "Ms" are other units.
        return _CF_UNITS.get(unit) or _CF_UNITS.get(singular)
    year = days_per_year(coordinate.attrs.get("calendar"))
    days = {"week": 7, "month": year / 12, "year": year, "yr": year, "common_year": 365}
    if singular in days:
        return days[singular] * DAY
    return _CF_UNITS.get(unit.lower()) or _CF_UNITS.get(singular)


def days_per_year(calendar: object) -> float:
    """Return the length of the mean year in one of CF's calendars."""
    return _DAYS_PER_YEAR.get(str(calendar).lower(), GREGORIAN_YEAR)


def reference_date(coordinate: xr.Variable) -> tuple[str, Fraction] | None:
    """Return the kind of dates that CF-encoded numbers mean, and their origin in seconds."""
    date = cf_units(coordinate.attrs)[1]
    if not date or coordinate.dtype.kind not in "iuf" or not cf_seconds(coordinate):
        return None
    return _decode_reference(date, str(coordinate.attrs.get("calendar", "standard")).lower())


@lru_cache(maxsize=64)
def _decode_reference(date: str, calendar: str) -> tuple[str, Fraction] | None:
    zero = xr.Variable("time", [0], {"units": f"seconds since {date}", "calendar": calendar})
    try:
        with warnings.catch_warnings():
            # xarray warns when it falls back on cftime, or pads a short year.
            warnings.simplefilter("ignore")
            decoded = xr.coders.CFDatetimeCoder().decode(zero).load()
    except (ValueError, OverflowError, ImportError):
        return None
    first = decoded.values[0]
    if hasattr(first, "calendar") and calendar in _REAL_CALENDARS:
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


def is_stacked_time(coordinate: xr.Variable) -> bool:
    """Tell whether a coordinate is stacked from the parts of a date, and from nothing else."""
    if coordinate.dtype != object or not isinstance(coordinate, xr.IndexVariable):
        return False
    levels = coordinate.level_names
    return levels is not None and date_levels(levels) == levels


def date_levels(names: Sequence[Hashable]) -> list[Hashable]:
    """Return those names of levels that make up a date together, such as year and month."""
    parts = {name: part for name in names if (part := _date_part(name))}
    in_order = sorted(parts.values(), key=list(_LEVEL_PARTS).index)
    return list(parts) if len(parts) > 1 and _PARTS_OF_A_DATE.fullmatch(" ".join(in_order)) else []


def _date_part(name: Hashable) -> str | None:
    return _LEVEL_PARTS.get(str(name).lower().replace("_", "").removesuffix("s"))


def stacked_dates(index: pd.MultiIndex) -> NDArray[Any]:
    """Return the dates that the `date_levels` of an index give."""
    parts = {_date_part(name): index.get_level_values(name) for name in date_levels(index.names)}
    seconds = np.zeros(len(index))
    for part, length in ("hour", 3600), ("minute", 60), ("second", 1):
        seconds += length * _level_numbers(parts[part]) if part in parts else 0
    clock = seconds.round().astype("m8[s]")
    if "date" in parts:
        return _plus_clock(plain(parts["date"]), clock)

    years = _level_numbers(parts["year"]).astype(np.int64)
    months, days = np.zeros((2, len(index)), np.int64)
    for name, level in parts.items():
        if name in ("quarter", "month"):
            months = _counted_from_zero(level) * (3 if name == "quarter" else 1)
        elif name in ("day", "dayofyear"):
            days = _counted_from_zero(level)
    dates = (12 * (years - 1970) + months).astype("M8[M]").astype("M8[D]") + days
    exists = dates.astype("M8[Y]").astype(np.int64) == years - 1970
    if "day" in parts:
        exists &= dates.astype("M8[M]").astype(np.int64) % 12 == months
    if exists.all():
        return np.asarray(dates.astype("M8[s]") + clock)
    if "day" in parts and days.max() == 29 and months.max() < 12:
        # Only climate models have a 30th of February and no 31st of any month.
        attrs = {"units": "seconds since 2000-01-01", "calendar": "360_day"}
        elapsed = (360 * (years - 2000) + 30 * months + days) * DAY + seconds
        return np.asarray(xr.coders.CFDatetimeCoder().decode(xr.Variable("row", elapsed, attrs)))
    row = int(exists.argmin())
    label = ", ".join(f"{level.name} {level[row]}" for level in parts.values())
    raise ValueError(
        f"Row {row} has {label}, which is no date: drop such rows, as dropna does if empty."
    )


def _plus_clock(days: NDArray[Any], clock: NDArray[Any]) -> NDArray[Any]:
    if days.dtype.kind == "U":
        days = plain(_as_index(days, "date"))
    if days.dtype.kind not in "MO":
        raise TypeError("The level of dates holds numbers: parse them with pandas.to_datetime.")
    return np.asarray(days + (clock if days.dtype.kind == "M" else clock.astype(object)))


def _counted_from_zero(level: pd.Index) -> NDArray[np.int64]:
    """Months and days count from 1, but from 0 along a dimension that had no coordinate."""
    numbers = _level_numbers(level).astype(np.int64)
    return numbers - (0 not in numbers)


def _level_numbers(level: pd.Index) -> NDArray[np.float64]:
    """Return a part of a date as numbers. It may be text, and a month may have its English name."""
    codes, labels = pd.factorize(level, use_na_sentinel=False)
    months = {name: number for number, name in enumerate(_MONTHS, 1)}
    named = [months.get(str(label)[:3].lower(), label) for label in labels]
    numbers = np.asarray(pd.to_numeric(named, errors="coerce"), np.float64)
    if not (valid := np.isfinite(numbers)).all():
        raise ValueError(
            f"The level {level.name!r} holds {labels[valid.argmin()]!r}, which is no part of a "
            "date: drop such rows."
        )
    return numbers[codes]
