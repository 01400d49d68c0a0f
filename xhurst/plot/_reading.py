"""Read a result for drawing, whichever container the analysis was given."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst.inference.changes import FIELDS, PER_CHANGE, PER_REGIME
from xhurst.labels.polars_tables import drawable
from xhurst.labels.results import long_name
from xhurst.labels.time.axis import indexed_by_dates
from xhurst.labels.time.stamps import plain, points

EXPONENTS = {"fluctuation": "alpha", "rescaled_range": "H"}  # the slope of each curve
# A result that was saved by an earlier release has no p-value.
_OF_CHANGES = [name for name in FIELDS if name != "pvalue"]
_NOT_CHANGES = "Expected the result of changes: run that on one series, and draw its result."
_SELECT = "The result holds several series: select one first, as with "


def read_result(result: Any, name: str, ndim: int) -> xr.Dataset:
    """Return the result for one series as a Dataset, without the prefix of a variable's name."""
    if isinstance(result := drawable(result), pd.Series | pd.DataFrame):
        result = _from_table(result, name, ndim)
    elif isinstance(result, xr.Dataset) and len(result) == 1:
        (result,) = result.values()
    if isinstance(result, xr.DataArray) and {"xhurst_version", "kind"} <= result.attrs.keys():
        result = result.to_dataset(name=name).assign_attrs(result.attrs)
    keys = [str(key) for key in result] if isinstance(result, xr.Dataset) else []
    found = [key for key in keys if key == name or key.endswith(f"_{name}")]
    if len(found) != 1:
        raise ValueError(
            f"Expected the result of an analysis, with one variable {name!r}: run the analysis "
            "on one DataArray, and draw its result."
        )
    prefix = found[0].removesuffix(name)
    data: xr.Dataset = result.rename({key: key.removeprefix(prefix) for key in keys})
    data = data.squeeze([d for d, size in data.sizes.items() if size == 1 and d != "scale"])
    if data[name].ndim != ndim:
        raise ValueError(f"The result has dimensions {data[name].dims}: select one series first.")
    return indexed_by_dates(data, data[name].dims[0])[0] if ndim else data


def _from_table(result: pd.Series | pd.DataFrame, name: str, ndim: int) -> xr.Dataset:
    """Return the fields of one series. A single column is taken to be the field `name`."""
    attrs = {"dim": "time", **result.attrs}
    if ndim == 2:
        scales = result.index.unique("scale")
        parts = [_from_table(result.xs(scale, level="scale"), name, 1) for scale in scales]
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


def split_groups(result: Any) -> tuple[str, dict[Any, Any]]:
    """Return the name of the groups in a result of `by`, and each one's result; none without."""
    result = drawable(result)
    name = getattr(result, "attrs", {}).get("by", "")
    if isinstance(result, xr.Dataset) and len(result):
        name = next(iter(result.values())).attrs.get("by", "")
    if isinstance(result, pd.Series | pd.DataFrame) and name in result.index.names:
        return name, {label: result.xs(label, level=name) for label in result.index.unique(name)}
    if name and name in getattr(result, "dims", ()):
        return name, {label: result.isel({name: i}) for i, label in enumerate(result.indexes[name])}
    return name, {}


def keeps_time(result: Any) -> bool:
    """Tell whether a result is from `scaling(window=...)`, and still has several times."""
    if isinstance(result := drawable(result), pd.Series | pd.DataFrame):
        windowed = "window" in result.attrs and "scale" in result.index.names
        return windowed and bool(result.index.get_level_values("scale").has_duplicates)
    first = next(iter(result.values()), None) if isinstance(result, xr.Dataset) else result
    if not isinstance(first, xr.DataArray) or "scale" not in first.dims:
        return False
    return first.sizes.get(first.attrs.get("dim"), 1) > 1


def read_changes(result: Any) -> tuple[dict[str, Any], dict[Any, Any]]:
    """Return the fields as vectors, without the prefix of a variable's name, and the settings."""
    if isinstance(result := drawable(result), pd.Series):
        return _changes_from_table(result)
    keys = [str(key) for key in result] if isinstance(result, xr.Dataset) else []
    prefixes = [key.removesuffix("earliest") for key in keys if key.endswith("earliest")]
    if len(prefixes) != 1 or not {prefixes[0] + name for name in _OF_CHANGES} <= set(keys):
        raise ValueError(_NOT_CHANGES)
    (prefix,) = prefixes
    if (count := result[f"{prefix}count"]).size != 1:
        raise ValueError(f"The result has dimensions {count.dims}: select one series first.")
    result = result[[prefix + name for name in _OF_CHANGES]].compute()
    fields = {name: result[prefix + name].values.ravel() for name in _OF_CHANGES}
    return fields, result[f"{prefix}change_point"].attrs


def _changes_from_table(result: pd.Series) -> tuple[dict[str, Any], dict[Any, Any]]:
    if not set(_OF_CHANGES) <= set(result.index):
        raise ValueError(_NOT_CHANGES)
    if np.size(result["count"]) != 1:
        raise ValueError("The result holds several series: run changes on the one to draw.")
    fields = {name: np.ravel(result[name]) for name in ("count", *PER_REGIME)}
    for name in PER_CHANGE:
        field = result[name]
        fields[name] = plain(pd.Index(field.iloc[:, 0] if field.ndim == 2 else field))
    return fields, {"dim": "time", **result.attrs}


def read_fluctuation(result: Any) -> tuple[xr.Dataset, str]:
    """Return the computed result for one series, and the name of its curve."""
    result = drawable(result)
    keys = [str(key) for key in result.keys()] if hasattr(result, "keys") else []  # noqa: SIM118
    names = [name for name in EXPONENTS if any(key.endswith(name) for key in keys)]
    if len(names) != 1:
        raise ValueError("Expected the whole result of dfa or of rescaled_range, for one series.")
    (name,) = names
    if isinstance(result, pd.Series):
        result = _fluctuation_from_table(result, name)
    # A dimension q of length 1 is squeezed out, like that of a single series.
    data = read_result(result, name, 1 + (result.sizes.get("q", 1) > 1))
    return data.sortby("scale").compute(), name


def _fluctuation_from_table(result: pd.Series, name: str) -> xr.Dataset:
    fields = {}
    for key in name, EXPONENTS[name]:
        field = result[key]
        field = field.stack(list(range(field.columns.nlevels))) if field.ndim == 2 else field
        if isinstance(field, pd.Series):
            others = [i for i, level in enumerate(field.index.names) if level not in ("scale", "q")]
            if any(field.index.get_level_values(i).nunique() > 1 for i in others):
                raise ValueError(
                    "The result holds several series: select one first, and analyse that alone."
                )
            is_scalar = len(others) == field.index.nlevels
            field = field.iloc[0] if is_scalar else field.droplevel(others).to_xarray()
        fields[key] = field
    data = xr.Dataset(fields, attrs=result.attrs)
    data[name].attrs = {"long_name": long_name(name)}
    return data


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
