"""A stream's blocks: read their series, and recognise the same series in the next block."""

import hashlib
import numbers
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst.labels.containers import Member, members, read_table, table_members, with_dimensions
from xhurst.labels.polars_tables import from_polars, is_polars
from xhurst.labels.table_parts import names_time
from xhurst.labels.time.clock import Pace
from xhurst.labels.time.stamps import holds_times
from xhurst.labels.values import strip


def read_block(block: Any, dim: Hashable, pace: Pace | None) -> tuple[Any, list[Member]]:
    """Return the block as `rebuild` takes it, and its members, whose time is named `dim`."""
    if isinstance(block, xr.DataTree):
        raise TypeError("A block cannot be a DataTree: give each of its nodes a stream.")
    if isinstance(block, pd.Series | pd.DataFrame) or is_polars(block):
        return _read_table(block, dim, pace)
    if not isinstance(block, xr.DataArray | xr.Dataset):
        block = with_dimensions([block] if isinstance(block, numbers.Real) else block, None, dim)
    if dim in block.coords and not block[dim].dims:
        block = block.expand_dims(dim)
    return block, members(block, dim)


def _read_table(block: Any, dim: Hashable, pace: Pace | None) -> tuple[Any, list[Member]]:
    if isinstance(block, pd.Series) and _is_row(block):
        block = block.to_frame().T.infer_objects()
    table = from_polars(block)
    named = dim in table.index.names if isinstance(table, pd.Series) else names_time(table, dim)
    # A column named "time" may hold the time of day next to a column of dates, so that name is left
    # to the default search.
    layout = read_table(block, dim if named and dim != "time" else None, strict=True)
    time = layout.time
    has_row_numbers = time is not None and time.name is None and time.dtype.kind in "iu"
    if has_row_numbers and layout.keys is None and not (pace and not pace.in_seconds):
        # pandas numbers the rows of each new table from 0, which must not be taken for a replay.
        layout = replace(layout, time=None)
    # The stream's clock judges repeated stamps.
    return block, table_members(layout, dim, pool=[layout.series_dim], repeats=True)


def _is_row(series: pd.Series) -> bool:
    """Tell whether a Series is a row of a DataFrame, which is named by its date, not a column."""
    return hasattr(series.name, "year") and series.index.dtype.kind not in "mM"


def describe(variable: xr.DataArray, dim: Hashable) -> dict[str, Any]:
    """Return what identifies a variable's series, in a form that can be saved as text."""
    unit = strip(variable.data)[1]
    labels = {}
    for name, coordinate in variable.coords.items():
        # Scalar dates are left out, since one such as a forecast's issue time may change from block
        # to block.
        scalar = not coordinate.dims and not holds_times(coordinate.variable.set_dims("row"))
        if scalar or (name != dim and coordinate.dims == (name,)):
            labels[str(name)] = _digest(coordinate.variable)
    return {
        "name": None if variable.name is None else str(variable.name),
        "unit": None if unit is None else str(unit.units),
        "sizes": {str(d): size for d, size in variable.sizes.items() if d != dim},
        "labels": labels,
    }


def _digest(coordinate: xr.Variable) -> str:
    """Hash labels in a form that does not depend on how a file stored them."""
    values = np.ravel(np.asarray(strip(coordinate.data)[0]))
    if values.dtype.kind in "mM":
        values = values.astype(f"{values.dtype.kind}8[us]").astype(np.int64)
    elif (
        values.dtype.kind == "f"
        and (values == values.round()).all()
        and abs(values).max(initial=0) < 2**53
    ):
        values = values.astype(np.int64)
    if values.dtype.kind in "iuf":
        content = values.astype("<f8" if values.dtype.kind == "f" else "<i8").tobytes()
    else:
        content = "\n".join(map(str, values)).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def difference(known: dict[str, Any], new: dict[str, Any]) -> str | None:
    """Say how a description differs from the known one, if it does."""
    for key in "name", "unit", "sizes":
        if known[key] != new[key] and not (key == "name" and None in (known[key], new[key])):
            return f"{key} {new[key]!r} in place of {known[key]!r}"
    for name, digest in known["labels"].items():
        if new["labels"].get(name, None if name in known["sizes"] else digest) != digest:
            return f"other labels for {name!r}"
    return None
