"""Convert numbers that have no time axis to a DataArray, and results back to the input's type."""

import numbers
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst.labels.arrays import as_array
from xhurst.labels.packing import Packing, holds_numbers
from xhurst.labels.time.dimension import is_axis


@dataclass(frozen=True)
class PlainArray:
    given: Any
    array: xr.DataArray

    @classmethod
    def read(cls, data: Any, name: str, example: str) -> "PlainArray":
        is_table = isinstance(data, pd.Series | pd.DataFrame)
        is_dataset = isinstance(data, xr.Dataset | xr.DataTree)
        if not is_dataset:
            values = (
                np.asarray(data) if is_table or isinstance(data, numbers.Real) else as_array(data)
            )
        # A complete test result was passed, where only one of its fields is wanted.
        if is_dataset or (is_table and name in data and len(data.keys()) > 1 and "flag" in data):
            raise TypeError(f"{name} must be one array of numbers, {example}.")
        if values.dtype == object and holds_numbers(values):
            values = Packing().decode(values, np.float64)
        return cls(data, xr.DataArray(values).rename(None))

    def dimension(self, dim: Hashable) -> Hashable:
        """Return the dimension that an axis number, or the name of a table's axis, stands for."""
        dims = self.array.dims
        names: dict[Hashable, Hashable] = dict(zip(dims, dims, strict=True))
        if isinstance(self.given, pd.Series | pd.DataFrame):
            names = dict(zip(("index", "columns"), dims, strict=False))
            names |= {axis.name: d for axis, d in zip(self.given.axes, dims, strict=True)}
            names.pop(None, None)
        numbered: dict[Hashable, Hashable] = {i: dims[i] for i in range(-len(dims), len(dims))}
        if dim not in (known := numbered if is_axis(dim) else names):
            raise ValueError(f"dim={dim!r} is neither an axis number nor one of {list(names)}.")
        return known[dim]

    def like_input(self, result: xr.DataArray) -> Any:
        if isinstance(self.given, pd.Series):
            return pd.Series(result.values, self.given.index, name=self.given.name)
        if isinstance(self.given, pd.DataFrame):
            return pd.DataFrame(result.values, self.given.index, self.given.columns)
        return result
