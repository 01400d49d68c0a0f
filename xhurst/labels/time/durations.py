"""Read a duration, however it is given."""

import datetime
import numbers
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from xhurst.labels.time.stamps import DAY, Stamps
from xhurst.labels.units import is_quantity

_REMEDY = 'give a whole number of samples, or a duration such as "30D" or "90min".'


def is_count(span: object) -> bool:
    return isinstance(span, numbers.Integral) and not isinstance(span, bool | np.timedelta64)


def ticks_in(span: Any, stamps: Stamps | None, what: str, dim: Hashable) -> float:
    """Return the length of a duration in the ticks of an axis, which pint may give any unit."""
    if is_quantity(span) and stamps and stamps.unit is not None:
        # By its name, since the two may come from different registries.
        if not span.is_compatible_with(unit := str(stamps.unit.units)):
            raise ValueError(f"{what} does not convert to {unit}, the unit of {dim!r}.")
        return _positive(span.to(unit).magnitude, what)
    seconds = seconds_in(span, what)
    if stamps is None or stamps.seconds is None:
        raise ValueError(
            f"{what} is a duration, but {dim!r} has no unit of time: give a count of samples."
        )
    return seconds / stamps.seconds


def seconds_in(span: Any, what: str) -> float:
    if is_quantity(span):
        if not span.check("[time]"):
            raise ValueError(f"{what} is not a time: {_REMEDY}")
        return _positive(span.to("s").magnitude, what)
    if not isinstance(span, str | datetime.timedelta | np.timedelta64 | pd.offsets.BaseOffset):
        raise ValueError(f"{what} is neither a count nor a duration: {_REMEDY}")
    try:
        seconds = _fixed(span.freqstr if isinstance(span, pd.offsets.BaseOffset) else span)
    except (ValueError, OverflowError):
        raise ValueError(f"{what} is not a duration of fixed length: {_REMEDY}") from None
    return _positive(seconds, what)


def _fixed(span: Any) -> float:
    if isinstance(span, str):
        if days := re.fullmatch(r"(\d*)\s*[dD]", span):
            return int(days[1] or 1) * DAY  # beyond pandas' 292 years too
        # pandas would read a bare number as nanoseconds, and "MS", a month, as milliseconds.
        if not re.search("[a-zA-Z:]", span) or re.fullmatch(r"[\d\s.]*MS?", span):
            raise ValueError
        span = pd.Timedelta(span if re.match(r"[-+\d.P]", span) else f"1{span}")
    span = span.asm8 if isinstance(span, pd.Timedelta) else np.timedelta64(span)
    if np.datetime_data(span.dtype)[0] in ("generic", "Y", "M"):
        raise ValueError
    return float(span / np.timedelta64(1, "s"))


def _positive(length: Any, what: str) -> float:
    if np.ndim(length) or not 0 < length < np.inf:
        raise ValueError(f"{what} must be one positive, finite length.")
    return float(length)
