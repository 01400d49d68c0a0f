"""Find what stands for time: a dimension, and dates along it that are not its index."""

import numbers
import re
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst.labels.time.arguments import as_float, seconds_in
from xhurst.labels.time.stamps import (
    COMPACT_DATE,
    cf_seconds,
    cf_units,
    date_format,
    holds_times,
    is_stacked_time,
    parsing_remedy,
)
from xhurst.labels.values import loaded, strip

_TIME_NAMES = {"time", "date", "datetime", "timestamp", "year"}
_DATE_PATTERNS = (
    r"\d{4}([-/.])\d\d?(\1\d|$)",  # 2020-01-31, 2020/1/31, 2020-01
    r"\d\d?([-/. ])(\d\d?|[A-Za-z]{3,9})\1\d\d",  # 31.01.2020, 1/31/20, 31 Jan 2020
    r"[A-Za-z]{3,9}\.? \d\d?,? \d{4}",  # Jan 31, 2020
)


class Rank(IntEnum):
    """How certain it is that a variable holds the time of the rows."""

    NONE = 0
    HINT = 1  # numbers under a name such as "year" or "date", in an unknown code, or as 20150105
    DIGITS = 2  # text such as "20150105", which could also be an identifier
    TIMES = 3  # numbers or durations
    DATES = 4


def is_named_as_time(name: Hashable) -> bool:
    return str(name).lower() in _TIME_NAMES


def rank(name: Hashable, variable: xr.Variable) -> Rank:
    kind, attrs = variable.dtype.kind, variable.attrs
    if kind == "M" or cf_units(attrs)[1]:
        return Rank.DATES
    if kind in "OUST":
        head = pd.Series(np.asarray(loaded(variable[:8]).data, object)).dropna()
        return _rank_of_label(head.iloc[0]) if len(head) else Rank.NONE
    if kind not in "iufm":
        return Rank.NONE
    marks = str(name).lower(), str(attrs.get("axis")), str(attrs.get("standard_name"))
    if "time" in marks or marks[1] == "T":
        return Rank.TIMES
    if kind == "m":
        # Durations are often data, so they count as time only if strictly monotonic.
        index = pd.Index(loaded(variable).data)
        monotonic = index.is_monotonic_increasing or index.is_monotonic_decreasing
        return Rank.TIMES if monotonic and index.is_unique else Rank.NONE
    return Rank.HINT if is_named_as_time(name) or _date_format(variable) else Rank.NONE


def _date_format(variable: xr.Variable) -> str | None:
    """Chunked integers are not read for this, since most are data."""
    if variable.chunks or variable.dtype.kind not in "iu":
        return None
    return date_format(np.asarray(strip(variable.data)[0]))


def _rank_of_label(label: Any) -> Rank:
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if not isinstance(label, str):
        return Rank.DATES if hasattr(label, "year") else Rank.NONE
    number = re.fullmatch(r"\d+\.\d+", label)
    if not number and any(re.match(pattern, label) for pattern in _DATE_PATTERNS):
        return Rank.DATES
    return Rank.DIGITS if COMPACT_DATE.match(label) else Rank.NONE


def candidates(
    variables: Mapping[Any, xr.Variable], dim: Hashable, min_rank: Rank = Rank.HINT
) -> dict[Hashable, xr.Variable]:
    """Return the variables most likely to be the time of `dim`, unless its index is a time."""
    along = {name: v for name, v in variables.items() if v.dims == (dim,) and name != dim}
    index = variables.get(dim)
    if not along or (index is not None and (holds_times(index) or cf_seconds(index))):
        return {}
    ranks = {name: rank(name, variable) for name, variable in along.items()}
    best = max(*ranks.values(), min_rank)
    return {name: along[name] for name in along if ranks[name] == best}


def choose(
    data: xr.DataArray | xr.Dataset, dim: Hashable, skip_constant: bool = True
) -> tuple[dict[Hashable, xr.Variable], tuple[str, ...]]:
    """Return the one coordinate to use as time, loaded, or else notes on why there is none."""
    variables = data.coords.variables
    found = {name: loaded(v) for name, v in candidates(variables, dim).items()}
    if skip_constant:
        # A constant date, such as that of a download, says nothing about the order of the rows.
        found = {name: v for name, v in found.items() if not _is_constant(v)}
    if found and all(rank(name, v) == Rank.HINT for name, v in found.items()):
        return {}, tuple(note for item in found.items() if (note := _note_on_hint(*item)))
    if len(found) > 1:
        return {}, (
            f"{' and '.join(map(repr, found))} could each be the time, so the rows count as they "
            "come: make one of them the index.",
        )
    if not found and not (dim in variables and holds_times(variables[dim])):
        return {}, tuple(
            f"The dates in {name!r} have several dimensions, so the rows count as they come: "
            "analyse each series with its own dates as the index."
            for name, v in variables.items()
            if v.ndim > 1 and dim in v.dims and v.dtype.kind == "M"
        )
    return found, ()


def _note_on_hint(name: Hashable, variable: xr.Variable) -> str | None:
    """Say so if numbers that are named as dates show that the rows are not consecutive."""
    values = pd.Index(strip(variable.data)[0]).dropna()
    if not values.is_monotonic_increasing:
        return (
            f"{name!r} does not increase from row to row, and the rows count as they come: "
            f"{_sorting_remedy(variable)}, or if they hold several series, index them by date and "
            "ticker."
        )
    if str(name).lower() == "year" and values.dtype.kind in "iu" and values.is_unique:
        steps = np.diff(values)
        if steps.size and np.ptp(steps):
            return (
                f"{name!r} skips some years, and the rows count as consecutive: make it the index."
            )
    return None


def _sorting_remedy(variable: xr.Variable) -> str:
    if written_as := _date_format(variable):
        return f"if these are dates, {parsing_remedy(written_as)}"
    return "sort by it"


def _is_constant(variable: xr.Variable) -> bool:
    index = pd.Index(strip(variable.data)[0])
    return len(index) > 1 and len(index[[0, -1]].unique()) == 1 and len(index.unique()) == 1


def is_axis(dim: object) -> bool:
    return isinstance(dim, numbers.Integral) and not isinstance(dim, bool)


def is_time(data: xr.DataArray | xr.Dataset, dim: Hashable) -> bool:
    if str(dim).lower() == "time":
        return True
    coordinate = data.coords.variables.get(dim)
    return coordinate is not None and (holds_times(coordinate) or is_stacked_time(coordinate))


def time_dimension(
    data: xr.DataArray | xr.Dataset, dim: Hashable | None, dims: Iterable[Hashable]
) -> Hashable:
    """Return `dim` if it is among the dimensions, or else the one of them that stands for time."""
    dims = list(dims)
    if dim is not None:
        if dim not in dims:
            raise unknown_dimension(dim, dims)
        return dim
    found = dims if len(dims) == 1 else [d for d in dims if is_time(data, d)]
    if not found:
        variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
        found = [d for d in dims if candidates(variables, d, Rank.TIMES)]
    if len(found) != 1:
        cause = f"{found} could each be time" if found else "none is marked as time"
        raise ValueError(f"Of the dimensions {dims}, {cause}: name the one to use with dim=.")
    return found[0]


def unknown_dimension(dim: object, dims: list[Hashable]) -> ValueError:
    """Return the error for an unknown `dim`, which is often a window passed as in `rolling(30)`."""
    window = isinstance(dim, numbers.Real) and as_float(dim) > 3
    with suppress(ValueError):
        window = window or (not str(dim).isalpha() and seconds_in(dim, "dim") > 0)
    remedy = f"for a window, write window={dim!r}" if window else "name one of them"
    return ValueError(f"dim={dim!r} is not among the dimensions {dims}: {remedy}.")
