"""Replace the input's values, and keep the metadata that still applies."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr

from xhurst._warnings import warn
from xhurst.labels.containers import Data, Member, rebuild
from xhurst.labels.table_parts import TableLayout
from xhurst.labels.values import is_quantity, with_unit

# On writing, these attributes would pack the new values like the old, or mark them invalid.
_STALE_ATTRS = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
_STALE_ATTRS |= {"valid_range", "valid_min", "valid_max", "actual_range", "unpacked_valid_range"}
_STALE_ATTRS |= {"least_significant_digit", "precision"}
_KEPT_ENCODINGS = "grid_mapping", "coordinates", "cell_measures"


def with_values(like: xr.DataArray, values: Any, unit: Any) -> xr.DataArray:
    """Return a variable with new values: floats, in a pint unit if one is given."""
    if unit is not None:
        # The unit goes where the input had it: around a Dask array, or inside its blocks.
        values = (
            type(unit)(values, unit.units) if is_quantity(like.data) else with_unit(values, unit)
        )
    out = like.copy(deep=False, data=values)
    out.attrs = {key: value for key, value in like.attrs.items() if key not in _STALE_ATTRS}
    out.encoding = {key: like.encoding[key] for key in _KEPT_ENCODINGS if key in like.encoding}
    return out


def replace(data: Data, found: list[Member], change: Callable[[Member], xr.DataArray]) -> Any:
    """Return a container like the input, with each member changed and all else as it was."""
    if not isinstance(data, xr.Dataset | xr.DataTree):
        out = rebuild(data, found, lambda i: change(found[i]))
        if isinstance(data, pd.Series | pd.DataFrame) and found[0].part:
            out = _like_table(data, out, found[0].part.layout)
    else:
        out = data.copy()
        # A date variable that is stored as numbers is not a series, so it stays unchanged.
        for member in (m for m in found if m.data.name not in m.date_coords):
            node: Any = out if member.path == "/" else out[member.path]
            node[member.data.name] = change(member).variable
    for note in dict.fromkeys(note for member in found for note in member.notes):
        warn(note)
    return out


def _like_table(data: Any, new: Any, layout: TableLayout) -> Any:
    """Give a result the table's attributes, and the columns that are neither numbers nor dates."""
    if new.shape != data.shape and not layout.transposed:
        known = {*layout.numbers, *layout.dates}
        for position in (position for position in range(data.shape[1]) if position not in known):
            column = data.iloc[:, position].array
            new.insert(position, data.columns[position], column, allow_duplicates=True)
    new.attrs = dict(data.attrs)
    return new
