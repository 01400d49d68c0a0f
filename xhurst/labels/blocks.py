"""Read a stream's block: its series, on one time axis that has the stream's name for it."""

import numbers
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from xhurst.labels import arrays
from xhurst.labels.containers import Member, in_table, members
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
    # A column named "time" may be the clock beside a column of dates: the usual search decides.
    layout = read_layout(block, dim if named and dim != "time" else None, strict=True)
    time = layout.time
    counted = time is not None and time.name is None and time.dtype.kind in "iu"
    if counted and layout.keys is None and not (pace and not pace.in_seconds):
        # pandas numbers the rows of each new table from 0, which is no replay.
        layout = replace(layout, time=None)
    return block, in_table(block, layout, dim, together=[series_name(layout)])


def _is_row(series: pd.Series) -> bool:
    """Tell a row of a frame, which is named by its date, from a column."""
    return hasattr(series.name, "year") and series.index.dtype.kind not in "mM"
