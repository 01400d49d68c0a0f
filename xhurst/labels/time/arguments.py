"""Read the times that a call is given: a duration such as `window`, or a label such as `at`."""

import datetime
import numbers
import re
from bisect import bisect_left
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from xhurst.labels.time.stamps import NEW_YEAR, Stamps, format_labels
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
        seconds = _fixed_seconds(span.freqstr if isinstance(span, pd.offsets.BaseOffset) else span)
    except (ValueError, OverflowError):
        raise ValueError(f"{subject} is not a duration of fixed length: {_REMEDY}") from None
    return positive(seconds, subject)


def _fixed_seconds(span: Any) -> float:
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
    found = [_locate(axis, label, f"{name}={label!r}") for axis in axes]
    if not any(inside for _, inside in found):
        start, end = format_labels(axes[0].labels(np.array([0, axes[0].size - 1])))
        raise ValueError(
            f"{name}={label!r} is outside the record, in which {axes[0].dim!r} runs from {start} "
            f"to {end}: give a label between those."
        )
    return [position for position, _ in found]


def _locate(axis: "TimeAxis", label: Any, subject: str) -> tuple[int, bool]:
    """Return the label's position, and whether it lies within the record."""
    ends = axis.labels(np.array([0, axis.size - 1]))
    kind = "O" if hasattr(ends[0], "calendar") else ends.dtype.kind
    what, read, comparable = _TYPES.get(kind, _TYPES["f"])
    try:
        wanted = read(label, axis, ends[0])
    except (TypeError, ValueError, OverflowError):
        wanted = None
    if pd.isna(wanted):
        example = format_labels(axis.labels(np.array([axis.size // 2])))[0]
        raise ValueError(
            f"{subject} is not a label of {axis.dim!r}, which holds {what}: give one such as "
            f"{example if read is _numeric_label else repr(str(example))}."
        )
    if axis.stamps is None and axis.coordinate is not None:
        # A table's row labels need not be in order, so the row itself is looked for first.
        labels = axis.labels(np.arange(axis.size))
        if (found := labels == wanted).any() or (np.diff(labels.astype(float)) < 0).any():
            return int(found.argmax()), bool(found.any())
    earliest = latest = wanted
    if kind == "f":
        margin = _ROUNDING * float(ends[1] - ends[0]) / axis.size
        earliest, latest = wanted - margin, wanted + margin
    position = bisect_left(
        range(axis.size), earliest, key=lambda i: comparable(axis.labels(np.array([i]))[0])
    )
    return position, bool(position < axis.size and comparable(ends[0]) <= latest)


def _numeric_label(label: Any, axis: "TimeAxis", first: Any) -> Any:
    if is_quantity(label):
        # Convert by the unit's name, since the two may come from different pint registries.
        unit = axis.label_attrs.get("units")
        label = label.to(unit).magnitude if unit else None
    if isinstance(label, np.ndarray) and not label.ndim:
        label = label[()]
    if not isinstance(label, numbers.Real) or isinstance(label, bool | np.timedelta64):
        return None
    return label.item() if isinstance(label, np.generic) else label


def _date(label: Any, axis: "TimeAxis", first: Any) -> Any:
    """A date without a zone is in the axis' own, except NumPy's, which is in UTC as in results."""
    if isinstance(label, pd.Period):
        label = label.start_time
    if not isinstance(label, str | datetime.date | np.datetime64):
        return None
    date, zone = pd.Timestamp(str(label) if isinstance(label, str) else label), None
    if axis.stamps and not isinstance(label, np.datetime64):
        zone = axis.stamps.zone
    if date.tz is None and zone is not None:
        date = date.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return _in_utc(date)


def _in_utc(label: Any) -> Any:
    date = pd.Timestamp(str(label) if isinstance(label, str) else label)
    return date if date.tz is None else date.tz_convert(None)


def _duration(label: Any, axis: "TimeAxis", first: Any) -> Any:
    if is_quantity(label):
        return pd.Timedelta(seconds=float(label.to("s").magnitude))
    known = isinstance(label, str | datetime.timedelta | np.timedelta64)
    return pd.Timedelta(label) if known else None


def _calendar_date(label: Any, axis: "TimeAxis", first: Any) -> Any:
    """Read the fields of a date into the axis' calendar, where February may have 30 days."""
    known = isinstance(label, str | np.datetime64) or hasattr(label, "year")
    if not known or not re.fullmatch(r"-?\d+([-T :.]\d+)*", text := str(label)):
        return None
    fields = map(int, re.findall(r"^-?\d+|\d+", text))
    return first.replace(**NEW_YEAR | dict(zip(("year", *NEW_YEAR), fields, strict=False)))


def _as_it_is(label: Any) -> Any:
    return label


_TYPES: dict[str, tuple[str, Callable[[Any, "TimeAxis", Any], Any], Callable[[Any], Any]]] = {
    "f": ("numbers", _numeric_label, _as_it_is),
    "M": ("dates", _date, _in_utc),
    "U": ("dates", _date, _in_utc),
    "m": ("durations", _duration, pd.Timedelta),
    "O": ("dates", _calendar_date, _as_it_is),
}


# For each kind of stamps: its name, how to read a label as one, and how to make them comparable.
_TYPES: dict[str, tuple[str, Callable[[Any, "TimeAxis", Any], Any], Callable[[Any], Any]]] = {
    "f": ("numbers", _numeric_label, _as_it_is),
    "M": ("dates", _date, _in_utc),
    "U": ("dates", _date, _in_utc),
    "m": ("durations", _duration, pd.Timedelta),
    "O": ("dates", _calendar_date, _as_it_is),
}
