"""Match the series of two inputs by their labels, and find the times that they share."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst._types import Ints
from xhurst.labels.containers import Data, Member, Table, read_table, series_dims
from xhurst.labels.misread import listed
from xhurst.labels.polars_tables import is_polars
from xhurst.labels.time.axis import BridgedAxis, TimeAxis


def dims_to_match(data: Data, other: Data, dim: Hashable | None) -> list[Hashable]:
    """Return the dimensions of a table that must stay whole, to be matched with the other's."""
    if not (isinstance(data, Table) or is_polars(data)):
        return []
    layout = read_table(data, dim, strict=False)
    if layout.keys is not None:
        return [layout.series_dim]
    if len(layout.numbers) < 2:
        return []
    name = layout.frame.columns.name
    return [name if name is not None and name in series_dims(other, dim) else "columns"]


def with_as_many_axes(a: Any, b: Any, dim: Hashable | None) -> tuple[Any, Any]:
    """Line up the axes of two plain arrays from the last, as NumPy does."""
    if not (isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and dim in (None, -1)):
        return a, b
    return a[(None,) * (b.ndim - a.ndim) + (...,)], b[(None,) * (a.ndim - b.ndim) + (...,)]


def rank(data: Data, members: Sequence[Member]) -> int:
    """Rank inputs for giving a result its form: a collection, then an array, then one series."""
    if isinstance(data, xr.Dataset | xr.DataTree):
        return 2
    several = len(members) > 1 or members[0].data.ndim > 1
    return several * (2 if members[0].part else 1)


def partners(members: Sequence[Member], others: Sequence[Member]) -> dict[int, int]:
    """Return the number of each member's partner: the only other, or else its namesake."""
    if len(others) == 1 and (len(members) == 1 or not _keys(others).keys() & _keys(members)):
        return dict.fromkeys(range(len(members)), 0)
    numbers = _keys(others)
    found = {i: numbers[key] for key, i in _keys(members).items() if key in numbers}
    if not found:
        own, other = (listed([m.data.name for m in each]) for each in (members, others))
        raise ValueError(f"One input holds {own} and the other {other}: give them the same names.")
    return found


def _keys(members: Sequence[Member]) -> dict[Hashable, int]:
    return {(member.path, member.data.name): i for i, member in enumerate(members)}


def broadcast(first: Member, second: Member) -> tuple[xr.DataArray, xr.DataArray]:
    """Give both the same series in the same order, with time last and without its labels."""
    a, b = (_without_time_labels(member) for member in (first, second))
    times = {first.dim, second.dim}
    dims = [d for d in dict.fromkeys([*a.dims, *b.dims]) if d not in times]
    arrays = _without_lone_axes(a, b), _without_lone_axes(b, a)
    shared = xr.align(*arrays, join="inner", exclude=times, copy=False)
    for dim in (d for d in arrays[0].dims if arrays[0].sizes[d] and not shared[0].sizes[d]):
        if arrays[1].sizes[dim]:
            raise ValueError(f"The two inputs share no label along {dim!r}: give them the same.")
    # A table's result has all its columns, and that of xarray those that both have.
    a, b = xr.align(*arrays, join="left", exclude=times, copy=False) if first.part else shared
    coords = a.coords.merge(b.coords).coords
    sizes = {d: {**b.sizes, **a.sizes}[d] for d in dims}
    chunks = {**b.variable.chunksizes, **a.variable.chunksizes}

    def spread(x: xr.DataArray, time: Hashable) -> xr.DataArray:
        values = x.variable.chunk() if chunks else x.variable
        values = values.set_dims(sizes | {time: x.sizes[time]})
        values = values.chunk({d: chunks.get(d, "auto") for d in sizes}) if chunks else values
        return xr.DataArray(values, coords, name=x.name, attrs=x.attrs)

    return spread(a, first.dim), spread(b, second.dim)


def _without_time_labels(member: Member) -> xr.DataArray:
    data = member.data
    return data.drop_vars([name for name, v in data.coords.items() if member.dim in v.dims])


def _without_lone_axes(x: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    """An axis of length 1 that has no labels is broadcast, as in NumPy."""
    unlabelled = (d for d in x.dims if d not in x.coords)
    return x.squeeze([d for d in unlabelled if x.sizes[d] == 1 != other.sizes.get(d, 1)], drop=True)


def common_rows(first: TimeAxis, second: TimeAxis) -> tuple[Ints, Ints]:
    """Return the rows of each, in the order of time, that have the same stamp."""
    a, b = (axis.original if isinstance(axis, BridgedAxis) else axis for axis in (first, second))
    rows_a, rows_b = np.arange(a.size), np.arange(b.size)
    if a.stamps is None or b.stamps is None:
        # Rows without stamps can only be matched by their order.
        return rows_a[: b.size], rows_b[: a.size]
    own, other = pd.Index(a.labels(rows_a)), pd.Index(b.labels(rows_b))
    rows_a, rows_b = rows_a[~own.duplicated("last")], rows_b[~other.duplicated("last")]
    with suppress(TypeError, ValueError):  # dates of different calendars cannot be compared
        found = other[rows_b].get_indexer(own[rows_a])
        return rows_a[found >= 0], rows_b[found[found >= 0]]
    return rows_a[:0], rows_b[:0]
