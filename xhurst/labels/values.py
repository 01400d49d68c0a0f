"""Turn the values of a variable into plain floats, with NaN for all that is missing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.units import strip

_NUMBERS = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}


@dataclass(frozen=True)
class Values:
    data: Any  # float32 or float64, NumPy or Dask; never to be written to
    unit: Any  # a pint Quantity, or None


def is_numeric(variable: xr.DataArray) -> bool:
    """Tell real numbers from text, dates and complex numbers."""
    if variable.dtype != object:
        return variable.dtype.kind in "biuf"
    if "calendar" in variable.encoding:
        return False
    data = strip(variable.data)[0]
    if variable.chunks:
        # Only the objects themselves tell what they are, so this is the one case that reads data.
        data = data.blocks[(0,) * data.ndim].compute(scheduler="synchronous")
    return _holds_numbers(data)


def _holds_numbers(objects: NDArray[Any]) -> bool:
    return pd.api.types.infer_dtype(objects.ravel(), skipna=True) in _NUMBERS


def read_values(variable: xr.DataArray) -> Values:
    data, unit = strip(variable.data)
    if isinstance(data, pd.api.extensions.ExtensionArray):
        data = data.to_numpy(np.float64, na_value=np.nan)
    attrs = variable.attrs
    marks = [np.ravel(attrs[key]) for key in ("_FillValue", "missing_value") if key in attrs]
    fills = tuple(fill for mark in marks if mark.dtype.kind in "iuf" for fill in mark)
    packing = (
        float(np.ravel(attrs.get("scale_factor", 1))[0]),
        float(np.ravel(attrs.get("add_offset", 0))[0]),
    )
    dtype = np.float32 if data.dtype.kind == "f" and data.dtype.itemsize == 4 else np.float64
    settings = {"fills": fills, "packing": packing, "to": dtype}
    if not variable.chunks:
        return Values(_floats(data, fills, packing, dtype), unit)
    # Always, since a block may be a masked array without its `meta` saying so.
    return Values(
        data.map_blocks(_floats, **settings, meta=np.empty((0,) * data.ndim, dtype)), unit
    )


def _floats(
    block: Any, fills: tuple[Any, ...], packing: tuple[float, float], to: type
) -> NDArray[Any]:
    missing, raw = np.ma.getmask(block), np.asarray(block)
    if raw.dtype == object:
        if not _holds_numbers(raw):
            raise TypeError("The values hold objects that are not real numbers: convert them.")
        raw = np.where(pd.isna(raw), np.nan, raw)
    with np.errstate(all="ignore"):
        for fill in fills:
            # An attribute of 1e20 marks float32(1e20), which is another number.
            missing = missing | (raw == (fill.astype(raw.dtype) if raw.dtype.kind == "f" else fill))
        values: NDArray[Any] = raw.astype(to, copy=False)
        if packing != (1, 0):
            values = values * packing[0] + packing[1]
    return np.where(missing, np.nan, values) if missing.any() else values
