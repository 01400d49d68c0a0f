"""Convert a pandas result to the Dataset that xarray input would have given."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst.labels.results import long_name
from xhurst.labels.time.stamps import plain, points

_SELECT = "The result holds several series: select one first, as with "


def as_dataset(result: pd.Series | pd.DataFrame, name: str, ndim: int) -> xr.Dataset:
    """Return the fields of one series. A single column is taken to be the field `name`."""
    attrs = {"dim": "time", **result.attrs}
    if ndim == 2:
        scales = result.index.unique("scale")
        parts = [as_dataset(result.xs(scale, level="scale"), name, 1) for scale in scales]
        return xr.concat(parts, scales).transpose(..., "scale")
    if isinstance(result, pd.DataFrame) and result.columns.nlevels > 1:
        if result.columns.get_level_values(0).has_duplicates:
            raise ValueError(f"{_SELECT}result.xs(column, axis=1, level=1).")
        result = result.set_axis(result.columns.get_level_values(0), axis=1)
    if not ndim:
        if isinstance(result, pd.DataFrame) and len(result) != 1:
            raise ValueError(f"{_SELECT}result.loc[column].")
        row = result.iloc[0] if isinstance(result, pd.DataFrame) else result
        fields: dict[Any, Any] = {
            key: ((), plain(pd.Index([v]))[0], attrs) for key, v in row.items()
        }
        return xr.Dataset(fields, attrs=attrs)
    frame = result.to_frame() if isinstance(result, pd.Series) else result
    if frame.shape[1] == 1:
        frame = frame.set_axis([name], axis=1)
    elif name not in frame:
        raise ValueError(f"{_SELECT}result[column].")
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    varying = [level for level in levels if level.nunique() > 1] or levels[-1:]
    if len(varying) > 1:
        raise ValueError(f"{_SELECT}result.xs(ticker, level=...).")
    dim = varying[0].name if isinstance(varying[0].name, str) else "time"
    fields = {
        key: (dim, np.asarray(column, float), attrs | {"long_name": long_name(key), "units": "1"})
        for key, column in frame.items()
        if long_name(key)
    }
    return xr.Dataset(fields, {dim: points(varying[0]).rename(dim)}, attrs)


def by_series(result: pd.DataFrame) -> xr.Dataset:
    """Convert a result that has a row for each column or ticker of a table."""
    index, frame = result.index, result.set_axis(result.columns.get_level_values(0), axis=1)
    dim = index.name if isinstance(index.name, str) and index.name not in frame else "series"
    labels = np.asarray(index if index.dtype.kind in "iuf" else list(map(str, index)))
    fields = {
        key: (dim, column.to_numpy(), {"long_name": long_name(key)})
        for key, column in frame.items()
        if key != "change_point"
    }
    return xr.Dataset(fields, {dim: labels}, result.attrs)
