"""Give a bare array or list its dimensions."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst.labels.time.dimension import is_axis, unknown_dimension
from xhurst.labels.units import is_quantity

TIME = "time"


def wrap(data: Any, dim: Hashable | None, name: Hashable = TIME) -> xr.DataArray:
    """Return an array whose last axis, or the one that `dim` numbers, has the given name."""
    values = as_array(data)
    if dim in (None, name):
        dim = -1
    if not is_axis(dim) or dim not in range(-values.ndim, values.ndim):
        raise unknown_dimension(dim, list(range(values.ndim)))
    axis = range(values.ndim)[dim]  # type: ignore[call-overload]
    dims = [name if i == axis else f"dim_{i}" for i in range(values.ndim)]
    # A Variable first, so that a Dask array's name does not become the data's.
    return xr.DataArray(xr.Variable(dims, values)).rename(None)


def as_array(data: Any) -> Any:
    if isinstance(data, Sequence) and not isinstance(data, str | bytes):
        try:
            return _stacked(data)
        except ValueError:
            raise ValueError(
                "The series in the list differ in length: pad them with NaN, or analyse each alone."
            ) from None
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
        return np.asarray(data)
    if isinstance(data, np.ndarray | xr.Variable) or is_quantity(data) or _is_duck_array(data):
        values = data.data if isinstance(data, xr.Variable) else data
        if np.ndim(values):
            return values
    kind = type(data)
    remedy = "give the series first, and options by name"
    for method in "to_pandas", "compute", "collect", "to_numpy", "numpy":
        if hasattr(kind, method):
            remedy = f"call its {method}{'().to_pandas' * (method == 'collect')}() first"
            break
    library = kind.__module__.partition(".")[0]
    raise TypeError(
        "Expected an xarray or pandas object, an array or a list, not "
        f"{'' if library == 'builtins' else f'{library}.'}{kind.__name__}: {remedy}."
    )


def _stacked(items: Sequence[Any]) -> Any:
    """Join the items of a list. NumPy's own conversion would drop their masks."""
    kinds = set(map(type, items))
    if any(issubclass(kind, list | tuple) for kind in kinds):
        items = [_stacked(item) if isinstance(item, list | tuple) else item for item in items]
        kinds = set(map(type, items))
    masked = any(issubclass(kind, np.ma.MaskedArray) for kind in kinds)
    return np.ma.stack(items) if masked else np.asarray(items)


def _is_duck_array(data: Any) -> bool:
    protocols = "__array_function__", "__array_namespace__"
    return hasattr(type(data), "dtype") and any(hasattr(type(data), name) for name in protocols)


def axis_notes(data: xr.DataArray) -> tuple[str, ...]:
    """Return a note, or raise, if an array looks like a table with time down its rows."""
    *others, samples = data.shape
    if len(others) != 1 or samples >= 64 or others[0] < 10 * samples:
        return ()
    note = (
        f"Time is the last axis, so this array is {others[0]:,} series of {samples} samples: pass "
        "dim=0 if time runs down its rows, or dim=-1 if not."
    )
    if samples < 8:
        raise ValueError(note)
    return (note,)
