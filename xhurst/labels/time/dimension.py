"""Find the dimension that stands for time."""

import numbers
from collections.abc import Hashable, Iterable
from contextlib import suppress

import xarray as xr

from xhurst.labels.time import columns
from xhurst.labels.time.arguments import as_float, seconds_in
from xhurst.labels.time.stamps import holds_times, is_stacked_time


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
        found = [d for d in dims if columns.candidates(variables, d, columns.Rank.TIMES)]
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
