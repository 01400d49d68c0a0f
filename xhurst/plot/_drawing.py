"""What all figures share: matplotlib on demand, and labelled data as something to draw."""

import importlib
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.time.axis import read_axis
from xhurst.labels.time.stamps import plain
from xhurst.labels.units import strip

MAX_POINTS = 4000
EMPHASIS = "C3"
_PAUSE = 2.5  # times the usual step between the points drawn


def optional(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"Plotting needs {module.partition('.')[0]}: install xhurst with its `plot` extra, as "
            'with pip install ".[plot]" in its folder.'
        ) from error


def axes(ax: Any) -> Any:
    return optional("matplotlib.pyplot").gca() if ax is None else ax


def stride(size: int) -> int:
    """Return the step that leaves no more points than a figure can show."""
    return -(-size // MAX_POINTS)


def thinned(data: xr.Dataset, lift: bool = False) -> xr.Dataset:
    """Compute evenly spread rows of one series and its last, in the order of their labels.

    With `lift`, the variable ``pause`` marks the rows that no line should be drawn to.
    """
    ((dim, size),) = data.sizes.items()
    rows = np.append(np.arange(0, size - 1, stride(size)), size - 1)
    pause = pauses(data[dim], rows) if lift else np.zeros(len(rows), bool)
    data = data.isel({dim: rows})
    if dim not in data.coords:
        data = data.assign_coords({dim: rows * int(data.attrs.get("step", 1))})
    data = data.isel({dim: np.argsort(drawable(data[dim].data))}).compute()
    return data.assign(pause=(dim, pause))


def pauses(time: xr.DataArray, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Of some rows, taken in the order of time, tell those after a gap wide enough to see."""
    with suppress(TypeError, ValueError):  # uneven stamps have no gaps to speak of
        axis = read_axis(time, time.dims[0], "auto")
        if axis.stamps is not None and axis.breaks.size and len(rows) > 2:
            order = axis.order
            at = np.sort(rows if order is None else np.argsort(np.arange(axis.size)[order])[rows])
            steps = np.diff(axis.stamps.ticks[at])
            broken = np.diff(np.searchsorted(axis.breaks, at, "right")) > 0
            return np.append(False, broken & (steps > _PAUSE * np.median(steps)))
    return np.zeros(len(rows), bool)


def lifted(values: Any, pause: Any) -> NDArray[Any]:
    """Mask the first point after each pause, so that a line or a band stops there."""
    return np.ma.masked_where(pause, values) if np.any(pause) else np.asarray(values)


def drawable(labels: Any) -> NDArray[Any]:
    """Return labels in a type that matplotlib puts on an axis of numbers or dates."""
    values = plain(labels)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    if values.dtype.kind == "U":
        return plain(pd.to_datetime(values, format="ISO8601", utc=True))
    if hasattr(values[0], "calendar"):
        optional("nc_time_axis")
    return values


def time_axis(ax: Any, time: xr.DataArray) -> NDArray[Any]:
    """Label the x axis for a coordinate, and return its values to draw at."""
    x = drawable(time.data)
    ax.set_xlabel(caption(time, "s" if time.dtype.kind == "m" else None))
    if x.dtype.kind == "M":
        dates = optional("matplotlib.dates")
        # So that the axis spans the record even where there is nothing to draw.
        ax.xaxis.update_units(x)
        ax.update_datalim([(end, 0) for end in dates.date2num(x[[0, -1]])], updatey=False)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    return x


def caption(variable: xr.DataArray, unit: str | None = None) -> str:
    """Return an axis label from a variable's attributes."""
    attrs, quantity = variable.attrs, strip(variable.data)[1]
    name = attrs.get("long_name") or attrs.get("standard_name") or variable.name or ""
    unit = unit or (attrs.get("units", "1") if quantity is None else f"{quantity.units:~}")
    return str(name) if unit == "1" else f"{name} [{unit}]"


def label_like(label: Any, stored: Any) -> Any:
    """Read a label back from the number or text that an attribute holds."""
    if hasattr(label, "calendar"):
        # xarray's parser stops at years of five digits.
        fields = map(int, re.findall(r"^-?\d+|\d+", stored))
        names = "year", "month", "day", "hour", "minute", "second", "microsecond"
        return label.replace(**dict.fromkeys(names[3:], 0) | dict(zip(names, fields, strict=False)))
    if isinstance(label, np.timedelta64):
        return pd.Timedelta(stored).asm8
    return np.datetime64(stored) if isinstance(label, np.datetime64) else stored
