"""Cut a table into arrays that each have one time axis and one type."""

from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.packing import Packing
from xhurst.labels.tables.calendars import ABSENT, Calendar, split
from xhurst.labels.tables.layout import TableLayout, as_variable
from xhurst.labels.time.integers import UNNAMED
from xhurst.labels.time.stamps import points

COLUMN = "column"
# Up to this many columns are analysed one by one, so that messages can name them. With more columns
# that would be slow.
_MAX_SEPARATE_COLUMNS = 32


@dataclass(frozen=True)
class Part:
    """The place in a table of an array with the dimensions ([column], [series], time)."""

    layout: TableLayout
    columns: tuple[int, ...]
    calendar: Calendar | None = None
    labels: pd.Index | None = None  # of all series in a long table
    number: int = 0  # of the calendar
    column_dim: Hashable = COLUMN

    @property
    def series_dim(self) -> str:
        return series_name(self.layout)


def series_name(layout: TableLayout) -> str:
    name = getattr(layout.keys, "name", None)
    return name if isinstance(name, str) and name != COLUMN else "series"


def time_name(layout: TableLayout) -> str:
    name = getattr(layout.time, "name", None)
    if isinstance(name, str) and name not in (COLUMN, "scale", "series"):
        return name
    return "row" if "time" in layout.frame.columns[layout.dates].tolist() else "time"


def split_table(
    layout: TableLayout,
    dim: Hashable,
    names: list[Hashable],
    pool: Collection[Hashable],
    repeats: bool,
) -> Iterator[tuple[Part, xr.DataArray]]:
    """Yield the arrays of a table. A dimension named in `pool` is not split between them."""
    frame, labels = layout.frame, None
    pooled_names = [name for name in pool if name in ("columns", frame.columns.name)]
    wide = bool(pooled_names) or len(layout.numbers) > _MAX_SEPARATE_COLUMNS
    column_dim = next(iter(pooled_names), COLUMN)
    calendars: list[Calendar | None] = [None]
    if layout.keys is not None:
        labels, found = split(layout.time, layout.keys, series_name(layout) in pool, repeats)
        calendars = [*found]
    batches: dict[Any, list[int]] = {}
    dtypes = list(frame.dtypes)
    for position in layout.numbers:
        batch = None if pooled_names else _float_type(dtypes[position]) if wide else position
        batches.setdefault(batch, []).append(position)
    times = [_time_coords(layout, calendar, dim) for calendar in calendars]
    for positions in batches.values():
        values = _floats(frame, positions, [dtypes[position] for position in positions])
        for number, (calendar, coords) in enumerate(zip(calendars, times, strict=True)):
            part = Part(layout, tuple(positions), calendar, labels, number, column_dim)
            data, dims = values, [dim]
            if calendar is not None:
                missing = (calendar.rows == ABSENT) | calendar.blank[:, None]
                data = np.where(missing, np.nan, values[:, calendar.rows])
                dims.insert(0, part.series_dim)
                coords = coords.assign(
                    {part.series_dim: _plain_labels(part.labels, calendar.series)}
                )
            if wide:
                coords = coords.assign({column_dim: _plain_labels(frame.columns, positions)})
                yield part, xr.DataArray(data, coords, [column_dim, *dims])
            else:
                yield part, xr.DataArray(data[0], coords, dims, names[positions[0]])


def _time_coords(layout: TableLayout, calendar: Calendar | None, dim: Hashable) -> xr.Coordinates:
    time = layout.time if calendar is None else calendar.stamps
    coords: dict[Hashable, Any] = {} if time is None else {dim: points(time).rename(dim)}
    if time is not None and time.name is None and time.dtype.kind in "iu" and calendar is None:
        coords[dim] = dim, coords[dim], UNNAMED
    names = layout.frame.columns
    for position in layout.dates if calendar is None else []:
        # A date column that is not yet the time becomes a coordinate, for `read_axis` to judge.
        if time is None or names[position] != time.name:
            name = (
                names[position] if isinstance(names[position], str) else f"column {names[position]}"
            )
            name = f"column {name}" if name == dim or name in coords else name
            coords[name] = as_variable(layout.frame.iloc[:, position], dim)
    return xr.Coordinates(coords)


def _plain_labels(labels: pd.Index, positions: Any) -> NDArray[Any]:
    chosen = labels[positions]
    return np.asarray(chosen if chosen.dtype.kind in "iuf" else list(map(str, chosen)))


def _float_type(dtype: Any) -> type:
    is_float32 = dtype.kind == "f" and getattr(dtype, "subtype", dtype).itemsize == 4
    return np.float32 if is_float32 else np.float64


def _floats(frame: pd.DataFrame, positions: list[int], dtypes: list[Any]) -> NDArray[Any]:
    """Return some columns as (column, row)."""
    float_type = np.result_type(*set(map(_float_type, dtypes)))
    if len(positions) > 1 and all(isinstance(d, np.dtype) and d.kind != "O" for d in dtypes):
        return frame.iloc[:, positions].to_numpy(float_type).T
    columns = [as_floats(frame.iloc[:, position]) for position in positions]
    return columns[0][None] if len(columns) == 1 else np.stack(columns)


def as_floats(column: pd.Series) -> NDArray[Any]:
    float_type = _float_type(column.dtype)
    if isinstance(column.dtype, np.dtype) or column.dtype.kind == "O":
        return Packing().decode(column.to_numpy(), float_type)
    return column.to_numpy(float_type, na_value=np.nan)


def align_with_part(
    other: pd.Series | pd.DataFrame, part: Part | None, like: xr.DataArray
) -> xr.DataArray:
    """Return the cells of a second table that go with a part of the first, in that part's shape."""
    if part is None:
        raise TypeError("A curve in pandas needs data in pandas: call its to_xarray().")
    frame, is_series = part.layout.frame, isinstance(other, pd.Series)
    other = other.to_frame() if is_series else other.T if part.layout.transposed else other
    names = frame.columns[list(part.columns)]
    if not other.index.equals(frame.index) or not (is_series or names.isin(other.columns).all()):
        raise ValueError("A curve must have the index and columns of the data: use reindex_like.")
    if is_series:
        positions = [0]
    elif other.columns.equals(frame.columns):
        positions = list(part.columns)
    else:
        positions = list(other.columns.get_indexer(names))
    values = np.stack([as_floats(other.iloc[:, position]) for position in positions])
    if part.calendar is not None:
        values = np.where(part.calendar.rows == ABSENT, np.nan, values[:, part.calendar.rows])
    values = np.broadcast_to(values, (len(part.columns), *values.shape[1:]))
    return like.copy(deep=False, data=values.reshape(like.shape))
