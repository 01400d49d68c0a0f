"""Helpers for all figures: import matplotlib on demand, and prepare labelled data for drawing."""

import importlib
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.time.axis import TimeAxis, UnevenError, read_axis
from xhurst.labels.time.spacing import describe_step
from xhurst.labels.time.stamps import RepeatError, plain
from xhurst.labels.time.uneven import read_uneven_axis
from xhurst.labels.values import strip

MAX_POINTS = 4000
EMPHASIS = "C3"
_MIN_VISIBLE_GAP = 2.5  # a gap is shown if it exceeds this many median steps between drawn points


def import_optional(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Plotting needs {module.partition('.')[0]}: install xhurst with its `plot` extra, as "
            'with pip install ".[plot]" in its folder.'
        ) from error


def axes(ax: Any) -> Any:
    return import_optional("matplotlib.pyplot").gca() if ax is None else ax


def stride(size: int) -> int:
    """Return the step that leaves no more points than a figure can show."""
    return -(-size // MAX_POINTS)


def thinned(data: xr.Dataset, mark_gaps: bool = False) -> xr.Dataset:
    """Compute evenly spaced rows of one series, including its last, sorted by their labels.

    With `mark_gaps`, the variable ``after_gap`` marks the rows that no line should be drawn to.
    """
    ((dim, size),) = data.sizes.items()
    rows = np.append(np.arange(0, size - 1, stride(size)), size - 1)
    after_gap = visible_gaps(data[dim], rows) if mark_gaps else np.zeros(len(rows), bool)
    data = data.isel({dim: rows})
    if dim not in data.coords:
        data = data.assign_coords({dim: rows * int(data.attrs.get("step", 1))})
    data = data.isel({dim: np.argsort(drawable(data[dim].data))}).compute()
    return data.assign(after_gap=(dim, after_gap))


def visible_gaps(time: xr.DataArray, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Tell which of some rows, taken in time order, follow a gap that is wide enough to see."""
    with suppress(TypeError, ValueError):  # labels that are no times have no gaps
        axis = _axis_with_gaps(time)
        if axis.stamps is not None and axis.breaks.size and len(rows) > 2:
            order = axis.order
            positions = np.sort(
                rows if order is None else np.argsort(np.arange(axis.size)[order])[rows]
            )
            steps = np.diff(axis.stamps.ticks[positions])
            broken = np.diff(np.searchsorted(axis.breaks, positions, "right")) > 0
            return np.append(False, broken & (steps > _MIN_VISIBLE_GAP * np.median(steps)))
    return np.zeros(len(rows), bool)


def _axis_with_gaps(time: xr.DataArray) -> TimeAxis:
    try:
        return read_axis(time, time.dims[0], "auto")
    except (UnevenError, RepeatError):
        return read_uneven_axis(time, time.dims[0], scale=1, slices=False)


def masked_at_gaps(values: Any, after_gap: Any) -> NDArray[Any]:
    """Mask the first point after each gap, so that a line or a band stops there."""
    return np.ma.masked_where(after_gap, values) if np.any(after_gap) else np.asarray(values)


def drawable(labels: Any) -> NDArray[Any]:
    """Return labels in a type that matplotlib puts on an axis of numbers or dates."""
    values = plain(labels)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    if values.dtype.kind == "U":
        try:
            return plain(pd.to_datetime(values, format="ISO8601", utc=True))
        except pd.errors.OutOfBoundsDatetime:  # pandas 2 parses only the years 1678 to 2262
            return values.astype("datetime64[s]")
    if hasattr(values[0], "calendar"):
        import_optional("nc_time_axis")
    return values


def time_axis(ax: Any, time: xr.DataArray) -> NDArray[Any]:
    """Label the x axis for a coordinate, and return its values to draw at."""
    x = drawable(time.data)
    ax.set_xlabel(caption(time))
    if x.dtype.kind == "M":
        dates = import_optional("matplotlib.dates")
        # Make the axis span the record even where there is nothing to draw.
        ax.xaxis.update_units(x)
        ax.update_datalim([(end, 0) for end in dates.date2num(x[[0, -1]])], updatey=False)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    return x


def caption(variable: xr.DataArray) -> str:
    """Return an axis label from a variable's attributes. Durations are drawn in seconds."""
    attrs, quantity = variable.attrs, strip(variable.data)[1]
    name = attrs.get("long_name") or attrs.get("standard_name") or variable.name or ""
    unit = attrs.get("units", "1") if quantity is None else f"{quantity.units:~}"
    unit = "s" if variable.dtype.kind == "m" else unit
    # Between two dollar signs, matplotlib would read a formula.
    return str(name if unit == "1" else f"{name} [{unit}]").replace("$", r"\$")


def keep_labels_as_text(ax: Any) -> None:
    """Keep matplotlib from reading formulas in the labels of a panel that xarray has drawn."""
    for label in ax.xaxis.label, ax.yaxis.label, *ax.get_xticklabels(), *ax.get_yticklabels():
        label.set_parse_math(False)


def label_like(label: Any, stored: Any) -> Any:
    """Read a label back from the number or text that an attribute holds."""
    if hasattr(label, "calendar"):
        # Parse by hand, since xarray's parser fails on five-digit years.
        fields = map(int, re.findall(r"^-?\d+|\d+", stored))
        names = "year", "month", "day", "hour", "minute", "second", "microsecond"
        return label.replace(**dict.fromkeys(names[3:], 0) | dict(zip(names, fields, strict=False)))
    if isinstance(label, np.timedelta64):
        return pd.Timedelta(stored).asm8
    return np.datetime64(stored) if isinstance(label, np.datetime64) else stored


def as_number(span: Any) -> float:
    """Return a lag or a window as a number, and a duration in seconds."""
    span = np.asarray(pd.Timedelta(str(span)).asm8 if isinstance(span, str) else span)
    return float(span / np.timedelta64(1, "s") if span.dtype.kind == "m" else span)


def describe_span(span: float, result: xr.Dataset) -> str:
    """Write a lag or a window of a result, which `as_number` has given, for a title."""
    if result.attrs["gaps"] != "uneven":
        return f"{span:,.0f}"
    is_duration = isinstance(result.attrs["scale"], str)
    return describe_step(span, 1.0) if is_duration else f"{float(f'{span:.3g}'):,g}"
