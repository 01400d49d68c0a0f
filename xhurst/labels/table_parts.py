"""Read a pandas table as labelled arrays.

`read_layout` finds where the table keeps its time, what tells its series apart, and which columns
hold numbers. `split_table` then cuts it into parts: arrays that each have one time axis and one
type. A long table has a part for each calendar, so that each series keeps its own stamps.
"""

from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.time import columns as time_columns
from xhurst.labels.time.axis import UNNAMED
from xhurst.labels.time.columns import is_axis, unknown_dimension
from xhurst.labels.time.spacing import MIN_ROWS
from xhurst.labels.time.stamps import date_levels, holds_times, may_be_date, points, stacked_dates
from xhurst.labels.values import Packing, holds_numbers

# Raises ValueError if a call would refuse a series with this index.
CheckAlone: TypeAlias = Callable[[pd.Series], object]
COLUMN = "column"
ABSENT = -1  # in place of a row of the table
# Up to this many columns are analysed one by one, so that messages can name them. With more columns
# that would be slow.
_MAX_SEPARATE_COLUMNS = 32
_MIN_SAMPLES = 8  # no estimate can be made from fewer samples
_MIN_LENGTH_SHARE = 1 / 32  # a series under this share of the longest one counts as very short


@dataclass(frozen=True)
class TableLayout:
    frame: pd.DataFrame  # with time along its rows
    names: list[Hashable]  # of its columns
    is_series: bool
    transposed: bool
    time: pd.Index | None  # a label for each row; None if the rows are just counted
    keys: pd.Index | None  # in a long table, the series of each row
    dates: list[int]  # the positions of the columns that are, or may be, the time
    numbers: list[int]  # the positions of the columns to analyse
    indexed: bool = True  # whether the user's table can have an index, as one in polars cannot

    @property
    def series_dim(self) -> str:
        name = getattr(self.keys, "name", None)
        return name if isinstance(name, str) and name != COLUMN else "series"

    @property
    def time_dim(self) -> str:
        name = getattr(self.time, "name", None)
        if isinstance(name, str) and name not in (COLUMN, "scale", "series"):
            return name
        return "row" if "time" in self.frame.columns[self.dates].tolist() else "time"


@dataclass(frozen=True)
class Calendar:
    """Series of a long table that share a time axis."""

    stamps: pd.Index
    series: NDArray[np.intp]  # their positions among the table's series
    rows: NDArray[np.intp]  # (series, time): the table's row, or ABSENT
    blank: NDArray[np.bool_]  # (series,): too short to estimate from and off these stamps
    notes: tuple[str, ...] = ()  # for the call's warning


@dataclass(frozen=True)
class Part:
    """The place in a table of an array with the dimensions ([column], [series], time)."""

    layout: TableLayout
    columns: tuple[int, ...]
    calendar: Calendar | None = None
    labels: pd.Index | None = None  # of all series in a long table
    number: int = 0  # of the calendar
    column_dim: Hashable = COLUMN


def read_layout(data: pd.Series | pd.DataFrame, dim: Hashable | None, strict: bool) -> TableLayout:
    """Read a table. With `strict`, a single column of dates is checked as an index would be."""
    is_series = isinstance(data, pd.Series)
    frame = data.to_frame() if is_series else data
    transposed = not is_series and _runs_along_columns(frame, dim)
    frame = frame.T.infer_objects() if transposed else frame
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    named = dim in frame.index.names if is_series else names_time(frame, dim)
    if not (named or transposed or dim in (None, "index", 0, -1 if is_series else -2)):
        known = [*frame.index.names, *([] if is_series else frame.columns[:20])]
        raise unknown_dimension(dim, ["index", *(name for name in known if name is not None)])

    named = named and dim is not None
    matches = [i for i, x in enumerate(levels) if (x.name == dim if named else _is_time(x))]
    dates = []
    if not matches and not is_series:
        dates = [list(frame.columns).index(dim)] if named else _date_columns(frame)
    # If a column holds the dates, the index may identify the series, or just number the rows.
    key_levels = [x for x in levels if dates and _names_series(x)]
    has_date_column = len(dates) == 1 and (
        named or key_levels or _rank(frame, dates[0]) >= time_columns.Rank.TIMES
    )
    if has_date_column and (named or strict or key_levels or len(levels) > 1):
        time, others = pd.Index(frame.iloc[:, dates[0]]), key_levels
    elif len(matches) == 1 or len(levels) == 1:
        time, others = levels.pop(matches[0] if matches else 0), levels
    elif not matches and (parts := date_levels(frame.index.names)):
        time = pd.Index(stacked_dates(frame.index))
        others = [level for level in levels if level.name not in parts]
    else:
        raise ValueError(
            f"Of the index's levels {list(frame.index.names)}, {'several' if matches else 'none'} "
            "could be time: name the one to use with dim=, or join them into one level of dates."
        )
    keys = pd.MultiIndex.from_arrays(others) if len(others) > 1 else next(iter(others), None)
    numbers = [
        position
        for position, dtype in enumerate(frame.dtypes)
        if position not in dates and _holds_numbers(frame, position, dtype)
    ]
    names = [data.name] if is_series else frame.columns.tolist()
    return TableLayout(frame, names, is_series, transposed, time, keys, dates, numbers)


def names_time(frame: pd.DataFrame, dim: Hashable | None) -> bool:
    """Tell whether `dim` is the name of a level of the index, or of a column."""
    return dim is not None and not is_axis(dim) and dim in (*frame.index.names, *frame.columns)


def _runs_along_columns(frame: pd.DataFrame, dim: Hashable | None) -> bool:
    if dim is None:
        return _is_time(frame.columns) and not _is_time(frame.index) and not _date_columns(frame)
    if is_axis(dim):
        return dim in (1, -1)
    return dim in ("columns", *frame.columns.names) and not names_time(frame, dim)


def _is_time(labels: pd.Index) -> bool:
    if labels.nlevels > 1:
        return any(_is_time(level) for level in labels.levels)
    if str(labels.name).lower() == "time":
        return True
    return labels.dtype.kind not in "biuf" and holds_times(_as_variable(labels[:1]))


def _names_series(level: pd.Index) -> bool:
    return not level.is_unique and (level.name is not None or level.dtype.kind not in "iuf")


def _date_columns(frame: pd.DataFrame) -> list[int]:
    """Return the positions of the columns that are most likely to be the time."""
    ranks = {
        position: _rank(frame, position)
        for position, (name, dtype) in enumerate(zip(frame.columns, frame.dtypes, strict=True))
        if dtype.kind not in "biufc"
        or time_columns.is_named_as_time(name)
        or (dtype.kind in "iu" and len(frame) and may_be_date(frame.iat[0, position]))
    }
    return [position for position, rank in ranks.items() if rank and rank == max(ranks.values())]


def _rank(frame: pd.DataFrame, position: int) -> time_columns.Rank:
    return time_columns.rank(frame.columns[position], _as_variable(frame.iloc[:, position]))


def _holds_numbers(frame: pd.DataFrame, position: int, dtype: Any) -> bool:
    if dtype.kind != "O" or isinstance(dtype, pd.CategoricalDtype | pd.StringDtype):
        return bool(dtype.kind in "biuf")
    return holds_numbers(np.asarray(frame.iloc[:, position], object))


def _as_variable(labels: Any, dim: Hashable = "row") -> xr.Variable:
    return xr.Variable([dim], points(pd.Index(labels, copy=False, tupleize_cols=False)))


def split_table(
    layout: TableLayout,
    dim: Hashable,
    pool: Collection[Hashable],
    repeats: bool,
    check_alone: CheckAlone | None,
) -> Iterator[tuple[Part, xr.DataArray]]:
    """Yield the arrays of a table. A dimension named in `pool` is not split between them."""
    frame, labels = layout.frame, None
    pooled_names = [name for name in pool if name in ("columns", frame.columns.name)]
    wide = bool(pooled_names) or len(layout.numbers) > _MAX_SEPARATE_COLUMNS
    column_dim = next(iter(pooled_names), COLUMN)
    calendars: list[Calendar | None] = [None]
    if layout.keys is not None:
        shared = layout.series_dim in pool
        labels, found = _calendars(layout.time, layout.keys, shared, repeats, check_alone)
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
                dims.insert(0, layout.series_dim)
                coords = coords.assign(
                    {layout.series_dim: _plain_labels(part.labels, calendar.series)}
                )
            if wide:
                coords = coords.assign({column_dim: _plain_labels(frame.columns, positions)})
                yield part, xr.DataArray(data, coords, [column_dim, *dims])
            else:
                yield part, xr.DataArray(data[0], coords, dims, layout.names[positions[0]])


def _calendars(
    time: pd.Index, keys: pd.Index, shared: bool, repeats: bool, check_alone: CheckAlone | None
) -> tuple[pd.Index, list[Calendar]]:
    """Return the labels of a long table's series, and their calendars, the longest one's first.

    If `shared`, there is one calendar for all. Otherwise each series has its own stamps, but a very
    short one is put on the longest one's, where it cannot limit or stop the others' analysis. Later
    rows would change that choice, so with `check_alone` it is made only for those that fail it.
    """
    row_stamp, stamps = time.factorize(sort=True)
    rows_of = _rows_of_series(time, keys, row_stamp, shared, repeats)
    labels = keys[[rows[0] for rows in rows_of]]
    longest = max(rows_of, key=len, default=np.arange(0))
    main = np.arange(len(stamps)) if shared else row_stamp[longest]
    groups: dict[bytes, dict[int, NDArray[np.intp]]] = {main.tobytes(): {}}
    notes = []
    for i, rows in enumerate(rows_of):
        ids, short = row_stamp[rows], len(rows) < _MIN_LENGTH_SHARE * len(main)
        if shared or len(rows) < _MIN_SAMPLES:
            ids = main
        elif check_alone is None:
            ids = main if short and np.isin(ids, main).all() else ids
        elif (short or len(rows) < MIN_ROWS) and ids.tobytes() not in groups:
            try:
                check_alone(pd.Series(np.nan, stamps[ids].rename(time.name)))
            except ValueError as error:
                ids = main
                notes.append(
                    f"The series {labels.tolist()[i]!r} cannot be analysed alone yet, so its "
                    f"results may change as rows are added. {error}"
                )
        groups.setdefault(ids.tobytes(), {})[i] = rows
    past = check_alone is not None
    first, *others = (
        _calendar(stamps, np.frombuffer(ids, row_stamp.dtype), row_stamp, series, past)
        for ids, series in groups.items()
    )
    return labels, [replace(first, notes=tuple(notes)), *others]


def _rows_of_series(
    time: pd.Index, keys: pd.Index, row_stamp: NDArray[Any], shared: bool, repeats: bool
) -> list[NDArray[np.intp]]:
    """Return each series' rows in the order of time, or as they come if it repeats a stamp."""
    levels = pd.DataFrame({i: keys.get_level_values(i) for i in range(keys.nlevels)})
    series_id = levels.groupby(list(levels), dropna=False, observed=True).ngroup().to_numpy()
    if (row_stamp < 0).any():
        raise ValueError(
            f"{time.name!r} has a missing stamp, first in row {row_stamp.argmin()}: drop such rows."
        )
    order = np.lexsort((row_stamp, series_id))
    same_series = np.diff(series_id[order]) == 0
    repeated = same_series & (np.diff(row_stamp[order]) == 0)
    if repeated.any() and (shared or not repeats):
        row = order[1:][repeated].min()
        raise ValueError(
            f"The series {keys[row : row + 1].tolist()[0]!r} has a repeated stamp, first "
            f"{time[row]} in row {row}: add to the index what tells such rows apart, or keep one."
            + ' For ticks, pass gaps="uneven", which takes the last.'
            * (not repeats)
        )
    rows_of = np.split(order, np.flatnonzero(~same_series) + 1) if len(order) else []
    for i in np.unique(series_id[order[1:][repeated]]):
        rows_of[i] = np.sort(rows_of[i])
    return rows_of


def _calendar(
    stamps: pd.Index,
    ids: NDArray[Any],
    row_stamp: NDArray[Any],
    series: dict[int, NDArray[np.intp]],
    past: bool,
) -> Calendar:
    """Return the calendar of some series on `stamps[ids]`. `row_stamp` indexes `stamps` too."""
    table, blank = np.full((len(series), len(ids)), ABSENT), np.zeros(len(series), bool)
    for i, rows in enumerate(series.values()):
        if np.array_equal(ids, own := row_stamp[rows]):
            table[i] = rows
            continue
        positions = np.searchsorted(ids, own)
        blank[i] = (ids.take(positions, mode="clip") != own).any() or not np.diff(own).all()
        # `step` counts from the first stamp, and must keep the same rows once the series is older.
        at_start = blank[i] or (past and len(rows) < _MIN_SAMPLES)
        table[i, np.arange(len(rows)) if at_start else positions] = rows
    return Calendar(stamps[ids], np.array(list(series), np.intp), table, blank)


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
            coords[name] = _as_variable(layout.frame.iloc[:, position], dim)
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
    columns = [_as_floats(frame.iloc[:, position]) for position in positions]
    return columns[0][None] if len(columns) == 1 else np.stack(columns)


def _as_floats(column: pd.Series) -> NDArray[Any]:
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
    values = np.stack([_as_floats(other.iloc[:, position]) for position in positions])
    if part.calendar is not None:
        values = np.where(part.calendar.rows == ABSENT, np.nan, values[:, part.calendar.rows])
    values = np.broadcast_to(values, (len(part.columns), *values.shape[1:]))
    return like.copy(deep=False, data=values.reshape(like.shape))
