"""Turn the values of a variable into plain floats, with NaN for all that is missing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst.labels.lazy import loaded
from xhurst.labels.packing import Packing, holds_numbers, valid_range
from xhurst.labels.units import strip


@dataclass(frozen=True)
class DecodedValues:
    data: Any  # float32 or float64, NumPy or Dask; never to be written to
    unit: Any  # a pint Quantity, or None
    # The declared range, infinite on an open side. It is not used for masking, because the
    # attribute survives arithmetic on the data and may be out of date.
    valid_range: tuple[float, float] | None = None


def is_numeric(variable: xr.DataArray) -> bool:
    """Tell real numbers from text, dates and complex numbers."""
    if isinstance(variable.dtype, pd.ArrowDtype) and variable.dtype.kind == "O":
        return holds_numbers(np.asarray(variable.data, object))  # such as decimals
    if variable.dtype != object:
        return variable.dtype.kind in "biuf"
    if "calendar" in variable.encoding:
        return False
    # The dtype does not say what the objects are, so inspect them (the first block, if lazy).
    first = tuple(slice(sizes[0]) for sizes in variable.chunks or ())
    return holds_numbers(strip(loaded(variable.variable[first]).data)[0])


def read_values(variable: xr.DataArray) -> DecodedValues:
    data, unit = strip(variable.data)
    if isinstance(data, pd.api.extensions.ExtensionArray):
        data = data.to_numpy(np.float64, na_value=np.nan)
    packing = Packing.read(variable.attrs)
    dtype = np.float32 if data.dtype.kind == "f" and data.dtype.itemsize == 4 else np.float64
    if not variable.chunks:
        return DecodedValues(packing.decode(data, dtype), unit, valid_range(variable))
    # Decode even plain floats, since a block may be a masked array without its `meta` saying so.
    data = data.map_blocks(packing.decode, to=dtype, meta=np.empty((0,) * data.ndim, dtype))
    return DecodedValues(data, unit, valid_range(variable))
