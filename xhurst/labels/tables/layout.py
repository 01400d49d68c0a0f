"""Find where a table keeps its time, what tells its series apart, and which columns to analyse."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst.labels.packing import holds_numbers
from xhurst.labels.time import columns as time_columns
from xhurst.labels.time import integers
from xhurst.labels.time.dimension import is_axis, unknown_dimension
from xhurst.labels.time.stamps import holds_times, points


@dataclass(frozen=True)
class TableLayout:
    frame: pd.DataFrame  # with time along its rows
    transposed: bool
    time: pd.Index | None  # a label for each row; None if the rows are just counted
    keys: pd.Index | None  # in a long table, the series of each row
    dates: list[int]  # the positions of the columns that are, or may be, the time
    numbers: list[int]  # the positions of the columns to analyse


def as_variable(labels: Any, dim: Hashable = "row") -> xr.Variable:
    return xr.Variable([dim], points(pd.Index(labels, copy=False, tupleize_cols=False)))


def _is_time(labels: pd.Index) -> bool:
    if labels.nlevels > 1:
        return any(_is_time(level) for level in labels.levels)
    if str(labels.name).lower() == "time":
        return True
    return labels.dtype.kind not in "biuf" and holds_times(as_variable(labels[:1]))


def _holds_numbers(frame: pd.DataFrame, position: int, dtype: Any) -> bool:
    if dtype.kind != "O" or isinstance(dtype, pd.CategoricalDtype | pd.StringDtype):
        return bool(dtype.kind in "biuf")
    return holds_numbers(np.asarray(frame.iloc[:, position], object))


def _date_columns(frame: pd.DataFrame) -> list[int]:
    """Return the positions of the columns that are most likely to be the time."""
    ranks = {
        position: _rank(frame, position)
        for position, (name, dtype) in enumerate(zip(frame.columns, frame.dtypes, strict=True))
        if dtype.kind not in "biufc"
        or time_columns.is_named_as_time(name)
        or (dtype.kind in "iu" and len(frame) and integers.may_be_date(frame.iat[0, position]))
    }
    return [position for position, rank in ranks.items() if rank and rank == max(ranks.values())]


def _rank(frame: pd.DataFrame, position: int) -> time_columns.Rank:
    return time_columns.rank(frame.columns[position], as_variable(frame.iloc[:, position]))


def _runs_along_columns(frame: pd.DataFrame, dim: Hashable | None) -> bool:
    if dim is None:
        return _is_time(frame.columns) and not _is_time(frame.index) and not _date_columns(frame)
    if is_axis(dim):
        return dim in (1, -1)
    return dim in ("columns", *frame.columns.names) and not names_time(frame, dim)


def names_time(frame: pd.DataFrame, dim: Hashable | None) -> bool:
    """Tell whether `dim` is the name of a level of the index, or of a column."""
    return dim is not None and not is_axis(dim) and dim in (*frame.index.names, *frame.columns)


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
    return TableLayout(frame, transposed, time, keys, dates, numbers)


def _names_series(level: pd.Index) -> bool:
    return not level.is_unique and (level.name is not None or level.dtype.kind not in "iuf")
