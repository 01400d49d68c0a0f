"""Take polars in as pandas, and give the results back in polars.

Polars is no dependency: it is looked up among the loaded modules, since whoever has its objects has
imported it. Columns cross as NumPy arrays, so pyarrow is not needed either.

Polars has no index, so what would label a pandas result's rows becomes columns.
"""

import sys
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst.labels.results import is_estimate
from xhurst.labels.table_parts import COLUMN, Part


def is_polars(data: Any) -> bool:
    pl = sys.modules.get("polars")
    return pl is not None and isinstance(data, pl.Series | pl.DataFrame)


def from_polars(data: Any) -> Any:
    """Return a polars Series or DataFrame in pandas, and anything else as it is."""
    if not is_polars(data):
        return data
    pl = sys.modules["polars"]
    if isinstance(data, pl.DataFrame):
        return pd.DataFrame({column.name: from_polars(column) for column in data}, copy=False)
    dtype, name = data.dtype, data.name or None
    if dtype.is_nested():
        return pd.Series(data.to_list(), dtype=object, name=name)
    # For the sake of their nulls, NumPy would get short integers as float32, and bools as objects.
    if dtype.is_decimal() or ((dtype.is_integer() or dtype == pl.Boolean) and data.has_nulls()):
        data = data.cast(pl.Float64)
    column = pd.Series(data.to_numpy(), name=name, copy=False)
    zone = getattr(dtype, "time_zone", None)
    return column.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else column


def to_polars(
    result: Any, data: Any, part: Part, example: xr.DataArray | xr.Dataset, dim: Hashable
) -> Any:
    """Return the pandas result for polars data in polars. `example` is that of its first part."""
    pl, dates = sys.modules["polars"], part.layout.dates
    if not isinstance(result, pd.Series | pd.DataFrame):
        return result
    if isinstance(example, xr.DataArray) and dim in example.dims and not is_estimate(example):
        # Cleaned data keeps the columns that were not analysed.
        if isinstance(data, pl.Series):
            return as_polars_column(result).alias(data.name)
        names = [data.columns[position] for position in part.layout.numbers]
        return data.with_columns(as_polars_column(result[name]) for name in names)

    variables = example.data_vars if isinstance(example, xr.Dataset) else {example.name: example}
    fields = {name: result[name] if len(variables) > 1 else result for name in variables}
    dims = {
        name: tuple(d for d in variable.dims if d != part.column_dim)
        for name, variable in variables.items()
    }
    if len(set(dims.values())) > 1 or not any(dims.values()):
        columns = _row_for_each_series(fields, dims)
        if dates and data.dtypes[dates[0]] == pl.Date:
            columns = list(map(_as_days, columns))
    else:
        index = result.index
        columns = [as_polars_column(index.get_level_values(i)) for i in range(index.nlevels)]
        if dim in example.dims:
            # The rows are told by their dates, or else by their order, unless each has several.
            rows, *columns = columns
            times = [data.to_series(position).gather(rows) for position in dates]
            columns = [*(times or ([rows.alias("row")] if columns else [])), *columns]
        columns += _column_for_each_series(fields)
    out = columns[0] if len(columns) == 1 and part.layout.is_series else pl.DataFrame(columns)
    # The plots need the settings, and a result's labels as an index.
    out.attrs, out._in_pandas = result.attrs, result
    return out


def _column_for_each_series(fields: dict[Hashable, Any]) -> list[Any]:
    """Name the columns as the variables of a Dataset's result are named."""
    columns = []
    for name, field in fields.items():
        if isinstance(field, pd.Series):
            columns.append(as_polars_column(field).alias(name))
        else:
            suffix = f"_{name}" if len(fields) > 1 else ""
            columns += [as_polars_column(field[key]).alias(f"{key}{suffix}") for key in field]
    return columns


def _row_for_each_series(
    fields: dict[Hashable, Any], dims: dict[Hashable, tuple[Hashable, ...]]
) -> list[Any]:
    """A field with dimensions of its own, such as scale, gives lists, and so do their labels."""
    pl = sys.modules["polars"]
    columns: dict[Hashable, Any] = {}
    for name, field in fields.items():
        if np.ndim(field) > bool(dims[name]):
            columns.setdefault(COLUMN, as_polars_column(field.axes[-1]))
        if not dims[name]:
            columns[name] = as_polars_column(pd.Series(field if np.ndim(field) else [field]))
            continue
        frame = pd.DataFrame(field)
        for level in frame.index.names:
            labels = as_polars_column(frame.index.unique(level))
            columns.setdefault(level, pl.Series([labels] * frame.shape[1]))
        lists = [as_polars_column(frame[key]) for key in frame]
        if frame.index.nlevels > 1:
            lists = [one.reshape(frame.index.levshape).arr.to_list() for one in lists]
        columns[name] = pl.Series(lists)
    return [column.alias(name) for name, column in columns.items()]


def _as_days(column: Any) -> Any:
    """pandas has no type for days, so a change point comes from it with a time of day."""
    pl = sys.modules["polars"]
    if getattr(column.dtype, "inner", column.dtype) != pl.Datetime:
        return column
    return column.cast(pl.List(pl.Date) if column.dtype == pl.List else pl.Date)


def as_polars_column(values: pd.Series | pd.Index) -> Any:
    """Return one column in polars, with null for NaN."""
    pl = sys.modules["polars"]
    index, name = pd.Index(values, copy=False), str(values.name or "")
    if index.dtype.kind == "O":
        return pl.Series(name, [None if pd.isna(label) else label for label in index])
    if index.dtype.kind in "mM" and index.unit == "s":
        index = index.as_unit("ms")  # the coarsest that polars has
    if zone := getattr(index, "tz", None):
        return pl.Series(name, index.tz_convert(None).to_numpy()).dt.convert_time_zone(str(zone))
    return pl.Series(name, index.to_numpy(), nan_to_null=True)


def drawable(result: Any) -> Any:
    """Return a polars result as the plots read one in pandas, and anything else as it is."""
    if not is_polars(result):
        return result
    table = from_polars(result)
    dated = isinstance(table, pd.DataFrame) and table.shape[1] and table.dtypes.iloc[0].kind == "M"
    if (out := getattr(result, "_in_pandas", None)) is None:  # it was selected from a result
        return table.set_index(table.columns[0]) if dated else table
    if not dated:
        return out
    levels = [table.columns[0], *out.index.names[1:]]
    return out.set_axis(table.set_index(levels).index)
