"""Read a duration, however it is given."""

import datetime
import numbers
import re
from collections.abc import Hashable
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from xhurst.labels.time.stamps import Stamps
from xhurst.labels.units import is_quantity

_REMEDY = 'give a whole number of samples, or a duration such as "30D" or "90min".'
_COUNT = r"\d+(?:[.,]\d+)?"
# ISO 8601 durations. Years and months have no fixed length, so they must be zero or absent.
_ISO = re.compile(
    rf"P(?:0Y)?(?:0M)?(?:({_COUNT})W)?(?:({_COUNT})D)?"
    rf"(?:T(?:({_COUNT})H)?(?:({_COUNT})M)?(?:({_COUNT})S)?)?"
)
_PART = re.compile(r"(\d+(?:,\d+)+|\d+(?:\.\d*)?|\.\d+)\s*([a-zA-Zµ]+)[\s,]*")
_DURATION_TEXT = re.compile(rf"((?:{_PART.pattern})*)\+?(?P<clock>\d+:\d\d?:\d\d?(?:\.\d+)?)?")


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
