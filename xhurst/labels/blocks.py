"""Read the series in a stream's block, and give their time dimension the stream's name for it."""

import numbers
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from xhurst.labels import arrays
from xhurst.labels.containers import Member, members, table_members
from xhurst.labels.tables.layout import names_time, read_layout
from xhurst.labels.tables.parts import series_name
from xhurst.labels.time.clock import Pace


def read_block(block: Any, dim: Hashable, pace: Pace | None) -> tuple[Any, list[Member]]:
    """Return the block as `rebuild` takes it, and its members."""
    if isinstance(block, xr.DataTree):
        raise TypeError("A block cannot be a DataTree: give each of its nodes a stream.")
    if isinstance(block, pd.Series | pd.DataFrame):
        return _read_table(block, dim, pace)
    if not isinstance(block, xr.DataArray | xr.Dataset):
        block = arrays.wrap([block] if isinstance(block, numbers.Real) else block, None, dim)
    if dim in block.coords and not block[dim].dims:
        block = block.expand_dims(dim)
    return block, members(block, dim)


def _read_table(block: Any, dim: Hashable, pace: Pace | None) -> tuple[Any, list[Member]]:
    if isinstance(block, pd.Series) and _is_row(block):
        block = block.to_frame().T.infer_objects()
    frame = block.to_frame() if isinstance(block, pd.Series) else block
    named = dim in block.index.names or (frame is block and names_time(frame, dim))
    # A column named "time" may hold the time of day next to a column of dates, so that name is left
    # to the default search.
    layout = read_layout(block, dim if named and dim != "time" else None, strict=True)
    time = layout.time
    has_row_numbers = time is not None and time.name is None and time.dtype.kind in "iu"
    if has_row_numbers and layout.keys is None and not (pace and not pace.in_seconds):
        # pandas numbers the rows of each new table from 0, which must not be taken for a replay.
        layout = replace(layout, time=None)
    return block, table_members(block, layout, dim, pool=[series_name(layout)])


def _is_row(series: pd.Series) -> bool:
    """Tell whether a Series is a row of a DataFrame, which is named by its date, not a column."""
    return hasattr(series.name, "year") and series.index.dtype.kind not in "mM"
