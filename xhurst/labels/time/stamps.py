"""Read a time coordinate of any type as plain numbers."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.units import strip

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
