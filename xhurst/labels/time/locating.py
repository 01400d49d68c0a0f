"""Find a label, such as a date that a user gives, on a time axis."""

import datetime
import numbers
import re
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from xhurst.labels.time.axis import TimeAxis, format_labels
from xhurst.labels.time.stamps import NEW_YEAR
from xhurst.labels.units import is_quantity

_ROUNDING = 1e-6  # of a step: a numeric label this close to a stamp means that stamp


def first_positions(axes: Sequence[TimeAxis], label: Any, name: str) -> list[int]:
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


def _locate(axis: TimeAxis, label: Any, subject: str) -> tuple[int, bool]:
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
            f"{example if read is _number else repr(str(example))}."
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


def _number(label: Any, axis: TimeAxis, first: Any) -> Any:
    if is_quantity(label):
        # Convert by the unit's name, since the two may come from different pint registries.
        unit = axis.label_attrs.get("units")
        label = label.to(unit).magnitude if unit else None
    if isinstance(label, np.ndarray) and not label.ndim:
        label = label[()]
    if not isinstance(label, numbers.Real) or isinstance(label, bool | np.timedelta64):
        return None
    return label.item() if isinstance(label, np.generic) else label


def _date(label: Any, axis: TimeAxis, first: Any) -> Any:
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


def _duration(label: Any, axis: TimeAxis, first: Any) -> Any:
    if is_quantity(label):
        return pd.Timedelta(seconds=float(label.to("s").magnitude))
    known = isinstance(label, str | datetime.timedelta | np.timedelta64)
    return pd.Timedelta(label) if known else None


def _calendar_date(label: Any, axis: TimeAxis, first: Any) -> Any:
    """Read the fields of a date into the axis' calendar, where February may have 30 days."""
    known = isinstance(label, str | np.datetime64) or hasattr(label, "year")
    if not known or not re.fullmatch(r"-?\d+([-T :.]\d+)*", text := str(label)):
        return None
    fields = map(int, re.findall(r"^-?\d+|\d+", text))
    return first.replace(**NEW_YEAR | dict(zip(("year", *NEW_YEAR), fields, strict=False)))


def _as_it_is(label: Any) -> Any:
    return label


# For each kind of stamps: its name, how to read a label as one, and how to make them comparable.
_TYPES: dict[str, tuple[str, Callable[[Any, TimeAxis, Any], Any], Callable[[Any], Any]]] = {
    "f": ("numbers", _number, _as_it_is),
    "M": ("dates", _date, _in_utc),
    "U": ("dates", _date, _in_utc),
    "m": ("durations", _duration, pd.Timedelta),
    "O": ("dates", _calendar_date, _as_it_is),
}
