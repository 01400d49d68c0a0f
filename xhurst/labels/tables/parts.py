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
from xhurst.labels.tables.layout import Layout, as_variable
from xhurst.labels.time.stamps import points

COLUMN = "column"
# Columns up to this many are analysed one by one, so that messages name them. More would be slow.
_FEW = 32


@dataclass(frozen=True)
class Part:
    """Where in its table an array of the dimensions ([column], [series], time) belongs."""

    layout: Layout
    columns: tuple[int, ...]
    calendar: Calendar | None = None
    labels: pd.Index | None = None  # of all series in a long table
    number: int = 0  # of the calendar
    column_dim: Hashable = COLUMN

    @property
    def series_dim(self) -> str:
        return series_name(self.layout)


def series_name(layout: Layout) -> str:
    name = getattr(layout.keys, "name", None)
    return name if isinstance(name, str) and name != COLUMN else "series"


def time_name(layout: Layout) -> str:
    name = getattr(layout.time, "name", None)
    if isinstance(name, str) and name not in (COLUMN, "scale", "series"):
        return name
    return "row" if "time" in layout.frame.columns[layout.dates].tolist() else "time"


def cut(
    layout: Layout, dim: Hashable, names: list[Hashable], together: Collection[Hashable]
) -> Iterator[tuple[Part, xr.DataArray]]:
    """Yield the arrays of a table. A dimension named in `together` is whole in each of them."""
    frame, labels = layout.frame, None
    joined = [name for name in together if name in ("columns", frame.columns.name)]
    wide, column_dim = bool(joined) or len(layout.numbers) > _FEW, next(iter(joined), COLUMN)
    calendars: list[Calendar | None] = [None]
    if layout.keys is not None:
        labels, found = split(layout.time, layout.keys, shared=series_name(layout) in together)
        calendars = [*found]
    batches: dict[Any, list[int]] = {}
    dtypes = list(frame.dtypes)
    for place in layout.numbers:
        batch = None if joined else _float_type(dtypes[place]) if wide else place
        batches.setdefault(batch, []).append(place)
    times = [_time_coords(layout, calendar, dim) for calendar in calendars]
    for places in batches.values():
        values = _floats(frame, places, [dtypes[place] for place in places])
        for number, (calendar, coords) in enumerate(zip(calendars, times, strict=True)):
            part = Part(layout, tuple(places), calendar, labels, number, column_dim)
            data, dims = values, [dim]
            if calendar is not None:
                missing = (calendar.rows == ABSENT) | calendar.blank[:, None]
                data = np.where(missing, np.nan, values[:, calendar.rows])
                dims.insert(0, part.series_dim)
                coords = coords.assign({part.series_dim: _flat(part.labels, calendar.series)})
            if wide:
                coords = coords.assign({column_dim: _flat(frame.columns, places)})
                yield part, xr.DataArray(data, coords, [column_dim, *dims])
            else:
                yield part, xr.DataArray(data[0], coords, dims, names[places[0]])


def _time_coords(layout: Layout, calendar: Calendar | None, dim: Hashable) -> xr.Coordinates:
    time = layout.time if calendar is None else calendar.stamps
    coords: dict[Hashable, Any] = {} if time is None else {dim: points(time).rename(dim)}
    names = layout.frame.columns
    for place in layout.dates if calendar is None else []:
        # Unless it is the time already, the rules on the time axis will judge it.
        if time is None or names[place] != time.name:
            name = names[place] if isinstance(names[place], str) else f"column {names[place]}"
            name = f"column {name}" if name == dim or name in coords else name
            coords[name] = as_variable(layout.frame.iloc[:, place], dim)
    return xr.Coordinates(coords)


def _flat(labels: pd.Index, places: Any) -> NDArray[Any]:
    chosen = labels[places]
    return np.asarray(chosen if chosen.dtype.kind in "iuf" else list(map(str, chosen)))


def _float_type(dtype: Any) -> type:
    single = dtype.kind == "f" and getattr(dtype, "subtype", dtype).itemsize == 4
    return np.float32 if single else np.float64


def _floats(frame: pd.DataFrame, places: list[int], dtypes: list[Any]) -> NDArray[Any]:
    """Return some columns as (column, row)."""
    to = np.result_type(*set(map(_float_type, dtypes)))
    if len(places) > 1 and all(isinstance(d, np.dtype) and d.kind != "O" for d in dtypes):
        return frame.iloc[:, places].to_numpy(to).T
    each = [as_floats(frame.iloc[:, place]) for place in places]
    return each[0][None] if len(each) == 1 else np.stack(each)


def as_floats(column: pd.Series) -> NDArray[Any]:
    to = _float_type(column.dtype)
    if isinstance(column.dtype, np.dtype) or column.dtype.kind == "O":
        return Packing().decode(column.to_numpy(), to)
    return column.to_numpy(to, na_value=np.nan)


def alongside(
    other: pd.Series | pd.DataFrame, part: Part | None, like: xr.DataArray
) -> xr.DataArray:
    """Return the cells of a second table that go with a part of the first, in that part's shape."""
    if part is None:
        raise TypeError("A curve in pandas needs data in pandas: call its to_xarray().")
    frame, single = part.layout.frame, isinstance(other, pd.Series)
    other = other.to_frame() if single else other.T if part.layout.transposed else other
    names = frame.columns[list(part.columns)]
    if not other.index.equals(frame.index) or not (single or names.isin(other.columns).all()):
        raise ValueError("A curve must have the index and columns of the data: use reindex_like.")
    if single:
        places = [0]
    elif other.columns.equals(frame.columns):
        places = list(part.columns)
    else:
        places = list(other.columns.get_indexer(names))
    values = np.stack([as_floats(other.iloc[:, place]) for place in places])
    if part.calendar is not None:
        values = np.where(part.calendar.rows == ABSENT, np.nan, values[:, part.calendar.rows])
    values = np.broadcast_to(values, (len(part.columns), *values.shape[1:]))
    return like.copy(deep=False, data=values.reshape(like.shape))
