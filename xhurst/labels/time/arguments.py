"""Read the times that a call is given: a duration such as `window`, or a label such as `at`."""

import datetime
import numbers
import re
from bisect import bisect_left
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from xhurst._warnings import warn
from xhurst.labels.time.stamps import COMPACT_DATE, NEW_YEAR, Stamps, format_labels
from xhurst.labels.values import is_quantity

if TYPE_CHECKING:
    from xhurst.labels.time.axis import TimeAxis

_REMEDY = 'give a whole number of samples, or a duration such as "30D" or "90min".'
_COUNT = r"\d+(?:[.,]\d+)?"
# ISO 8601 durations. Years and months have no fixed length, so they must be zero or absent.
_ISO = re.compile(
    rf"P(?:0Y)?(?:0M)?(?:({_COUNT})W)?(?:({_COUNT})D)?"
    rf"(?:T(?:({_COUNT})H)?(?:({_COUNT})M)?(?:({_COUNT})S)?)?"
)
_PART = re.compile(r"(\d+(?:,\d+)+|\d+(?:\.\d*)?|\.\d+)\s*([a-zA-Zµ]+)[\s,]*")
_DURATION_TEXT = re.compile(rf"((?:{_PART.pattern})*)\+?(?P<clock>\d+:\d\d?:\d\d?(?:\.\d+)?)?")
_FIXED_PARTS = {"weeks", "days", "hours", "minutes", "seconds"}
_FIXED_PARTS |= {"milliseconds", "microseconds", "nanoseconds"}
# A date that starts with its year, down to any part. The year of a model may have few digits.
_DATE_TEXT = re.compile(
    r"""(?P<year>-?\d{1,7}(?!/)|\d{4})
    (?:[-/. ](?P<month>\d\d?) (?:[-/. ](?P<day>\d\d?)
    (?:[-T ](?P<hour>\d\d?) (?:[:. ](?P<minute>\d\d?) (?:[:. ](?P<second>\d\d?)
    (?:[.,](?P<fraction>\d+))? )?)?
    \s*(?:Z|UTC|(?P<sign>[-+])(?P<hours_ahead>\d\d?):?(?P<minutes_ahead>\d\d)?)? )?)?)?""",
    re.VERBOSE,
)
_ROUNDING = 1e-6  # of a step: a numeric label this close to a stamp means that stamp


def is_count(span: object) -> bool:
    return isinstance(span, numbers.Integral) and not isinstance(span, bool | np.timedelta64)


def as_float(number: Any) -> float:
    """Convert a number. An integer too large for a float is infinite, which checks then refuse."""
    try:
        return float(number)
    except OverflowError:
        return np.inf if number > 0 else -np.inf


def ticks_in(span: Any, stamps: Stamps | None, subject: str, dim: Hashable) -> float:
    """Return a duration in the ticks of an axis, which may have any pint unit."""
    if is_quantity(span) and stamps and stamps.unit is not None:
        # Convert by the unit's name, since the two may come from different pint registries.
        if not span.is_compatible_with(unit := str(stamps.unit.units)):
            raise ValueError(f"{subject} does not convert to {unit}, the unit of {dim!r}.")
        return positive(span.to(unit).magnitude, subject)
    seconds = seconds_in(span, subject)
    if stamps is None or stamps.seconds is None:
        raise ValueError(
            f"{subject} is a duration, but {dim!r} has no unit of time: give a count of samples."
        )
    return seconds / stamps.seconds


def seconds_in(span: Any, subject: str) -> float:
    if is_quantity(span):
        if not span.check("[time]"):
            raise ValueError(f"{subject} is not a time: {_REMEDY}")
        return positive(span.to("s").magnitude, subject)
    if not isinstance(span, str | datetime.timedelta | np.timedelta64 | pd.offsets.BaseOffset):
        raise ValueError(f"{subject} is neither a count nor a duration: {_REMEDY}")
    try:
        seconds = _fixed_seconds(span)
    except (ValueError, OverflowError):
        raise ValueError(f"{subject} is not a duration of fixed length: {_REMEDY}") from None
    return positive(seconds, subject)


def _fixed_seconds(span: Any) -> float:
    if type(span) is pd.DateOffset and span.kwds.keys() <= _FIXED_PARTS:
        return span.n * _fixed_seconds(pd.Timedelta(**(span.kwds or {"days": 1})))
    if isinstance(span, pd.offsets.BaseOffset):
        span = span.freqstr
    if isinstance(span, str):
        return float(_parse(span.strip()))
    if isinstance(span, datetime.timedelta) and not isinstance(span, pd.Timedelta):
        return span.total_seconds()
    span = span.asm8 if isinstance(span, pd.Timedelta) else span
    if np.datetime_data(span.dtype)[0] in ("generic", "Y", "M"):
        raise ValueError
    return float(span / np.timedelta64(1, "s"))


def _parse(text: str) -> Fraction:
    """Parse a duration into seconds. pandas only reads the units: it takes "1,5h" for 15 hours."""
    if iso := _ISO.fullmatch(text):
        parts = zip(iso.groups(), (7 * 86400, 86400, 3600, 60, 1), strict=True)
        return sum((Fraction(n.replace(",", ".")) * size for n, size in parts if n), Fraction())
    # "M" and "MS" are ambiguous: pandas reads "MS" as a month in a frequency, but as a millisecond
    # in a duration.
    if re.fullmatch(r"[\d\s.,]*MS?", text):
        raise ValueError
    found = _DURATION_TEXT.fullmatch(f"1{text}" if text.isalpha() else text.removeprefix("+"))
    if not found:
        raise ValueError
    seconds = sum((_number(n) * _unit(unit) for n, unit in _PART.findall(found[1])), Fraction())
    if found["clock"]:
        hours, minutes, rest = map(Fraction, found["clock"].split(":"))
        seconds += 3600 * hours + 60 * minutes + rest
    return seconds


def _number(text: str) -> Fraction:
    thousands = re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text)
    return Fraction(text.replace(",", "" if thousands else "."))


def _unit(name: str) -> Fraction:
    return Fraction(pd.Timedelta(f"1{'D' if name == 'd' else name}").value, 10**9)


def positive(length: Any, subject: str) -> float:
    if np.ndim(length) or not 0 < as_float(length) < np.inf:
        raise ValueError(f"{subject} must be one positive, finite length.")
    return float(length)


def first_positions(axes: Sequence["TimeAxis"], label: Any, name: str) -> list[int]:
    """Return the first position at or after a label on each axis, or its size if there is none.

    The label must lie within one of the records. A table may have others that end before it.
    """
    subject = f"{name}={label!r}"
    found = [_locate(axis, label, subject) for axis in axes]
    ends = axes[0].labels(np.array([0, axes[0].size - 1]))
    doubt = _other_reading(label, ends[0], subject)
    if not any(inside for _, inside in found):
        start, end = format_labels(ends)
        raise ValueError(
            f"{subject} is outside the record, in which {axes[0].dim!r} runs from {start} to "
            f"{end}: give a label between those. {doubt}".rstrip()
        )
    if doubt:
        warn(doubt)
    return [position for position, _ in found]


def _other_reading(label: Any, first: Any, subject: str) -> str:
    """Return a note on a date whose day, month and year may be meant in another order."""
    if not isinstance(label, str) or isinstance(first, np.timedelta64):
        return ""
    text = str(label).strip()
    in_calendar = hasattr(first, "calendar") and _DATE_TEXT.fullmatch(text)
    if in_calendar or re.match(r"\d{4}(\D|$)", text) or COMPACT_DATE.match(text):
        return ""  # the year comes first
    read = pd.Timestamp(text).date()
    for order in {"dayfirst": True}, {"yearfirst": True}:
        other = pd.to_datetime(text, format="mixed", errors="coerce", **order)
        if pd.notna(other) and other.date() != read:
            return (
                f"{subject} is read as {read}, but could also mean {other.date()}: write the date "
                "in one of these forms."
            )
    return ""


def _locate(axis: "TimeAxis", label: Any, subject: str) -> tuple[int, bool]:
    """Return the label's position, and whether it lies within the record."""
    ends = axis.labels(np.array([0, axis.size - 1]))
    try:
        wanted = _read_label(label, axis, ends[0])
    except (TypeError, ValueError, OverflowError):
        wanted = None
    if pd.isna(wanted):
        what = {"m": "durations", **dict.fromkeys("MUO", "dates")}.get(ends.dtype.kind, "numbers")
        example = format_labels(axis.labels(np.array([axis.size // 2])))[0]
        raise ValueError(
            f"{subject} is not a label of {axis.dim!r}, which holds {what}: give one such as "
            f"{example if what == 'numbers' else repr(str(example))}."
        )
    if axis.stamps is None and axis.coordinate is not None:
        # A table's row labels need not be in order, so the row itself is looked for first.
        labels = axis.labels(np.arange(axis.size))
        if (found := labels == wanted).any() or (np.diff(labels.astype(float)) < 0).any():
            return int(found.argmax()), bool(found.any())
    earliest = latest = wanted
    if ends.dtype.kind == "f":
        margin = _ROUNDING * float(ends[1] - ends[0]) / axis.size
        earliest, latest = wanted - margin, wanted + margin
    position = bisect_left(
        range(axis.size), earliest, key=lambda i: _comparable(axis.labels(np.array([i]))[0])
    )
    return position, bool(position < axis.size and _comparable(ends[0]) <= latest)


def _read_label(label: Any, axis: "TimeAxis", first: Any) -> Any:
    """Return a label in the type of the axis' `first` label, or None if it is of another kind."""
    if isinstance(label, pd.Period):
        label = label.start_time
    if hasattr(first, "calendar"):
        return _calendar_date(label, first)
    if isinstance(first, str | np.datetime64):
        return _date(label, axis.stamps and axis.stamps.zone)
    if isinstance(first, np.timedelta64):
        return _duration(label)
    return _numeric_label(label, axis.label_attrs.get("units"))


def _comparable(label: Any) -> Any:
    """Return dates in UTC and durations in pandas' types, which compare across any units."""
    if isinstance(label, str | np.datetime64 | pd.Timestamp):
        date = pd.Timestamp(str(label) if isinstance(label, str) else label)
        return date if date.tz is None else date.tz_convert(None)
    return pd.Timedelta(label) if isinstance(label, np.timedelta64) else label


def _numeric_label(label: Any, unit: str | None) -> Any:
    if is_quantity(label):
        # Convert by the unit's name, since the two may come from different pint registries.
        label = label.to(unit).magnitude if unit else None
    if isinstance(label, np.ndarray) and not label.ndim:
        label = label[()]
    if not isinstance(label, numbers.Real) or isinstance(label, bool | np.timedelta64):
        return None
    return label.item() if isinstance(label, np.generic) else label


def _date(label: Any, zone: Any) -> Any:
    """A date without a zone is in the axis' own, except NumPy's, which is in UTC as in results."""
    if not isinstance(label, str | datetime.date | np.datetime64):
        return None
    date = pd.Timestamp(str(label) if isinstance(label, str) else label)
    if date.tz is None and zone is not None and not isinstance(label, np.datetime64):
        date = date.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return _comparable(date)


def _duration(label: Any) -> Any:
    """Read a duration as `window` is read, except that it may be zero or negative."""
    if is_quantity(label):
        return pd.Timedelta(seconds=float(label.to("s").magnitude))
    if isinstance(label, pd.offsets.BaseOffset):
        return pd.Timedelta(seconds=_fixed_seconds(label))
    if not isinstance(label, str):
        return (
            pd.Timedelta(label) if isinstance(label, datetime.timedelta | np.timedelta64) else None
        )
    text = label.strip()
    if not re.search(r"\d", text):
        return None
    # pandas prints a negative duration as "-1 days +22:30:00", where only the days have the sign.
    if text.isdecimal() or re.match(r"-\d+ days?[ ,]+\+?\d+:", text):
        return pd.Timedelta(text)
    seconds = -_parse(text[1:].strip()) if text.startswith("-") else _parse(text)
    if seconds.denominator == 1:  # nanoseconds would span under three centuries
        return pd.Timedelta(np.timedelta64(int(seconds), "s"))
    return pd.Timedelta(round(seconds * 10**9), "ns")


def _calendar_date(label: Any, first: Any) -> Any:
    """Read the fields of a date into the axis' calendar, where February may have 30 days."""
    if not (isinstance(label, str | np.datetime64) or hasattr(label, "year")):
        return None
    text = str(label).strip()
    found = _DATE_TEXT.fullmatch(text) or _DATE_TEXT.fullmatch(str(pd.Timestamp(text)))
    if not found:
        return None
    fields = {
        name: int(value) for name in ("year", *NEW_YEAR) if (value := found.groupdict().get(name))
    }
    date = first.replace(**NEW_YEAR | fields)
    ahead = datetime.timedelta(
        hours=int(found["hours_ahead"] or 0), minutes=int(found["minutes_ahead"] or 0)
    )
    fraction = datetime.timedelta(seconds=float(f"0.{found['fraction'] or 0}"))
    return date + fraction + (ahead if found["sign"] == "-" else -ahead)
