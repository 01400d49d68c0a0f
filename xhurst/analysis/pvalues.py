"""`adjust_pvalues`: control of false discoveries over many tests."""

import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xhurst._types import Floats
from xhurst._version import __version__
from xhurst.labels.containers import Table, as_array
from xhurst.labels.polars_tables import as_polars_column, from_polars, is_polars
from xhurst.labels.time.columns import is_axis
from xhurst.labels.values import Packing, holds_numbers


def adjust_pvalues(pvalue: Any, dim: Hashable | Iterable[Hashable] | None = None) -> Any:
    """Adjust p-values for the false discovery rate, by the method of Benjamini and Hochberg.

    Of the cells whose adjusted value is under q, a share of at most q is expected to be false
    alarms, if the tests are independent or positively dependent, as neighbours on a map are.
    NaN stays NaN, and does not count as a test.

    Parameters
    ----------
    pvalue : DataArray, Series, DataFrame, array or list
        From `constancy_test` or `goodness_of_fit`. Chunked values give a lazy result.
    dim : str, int or a list of them, optional
        The dimensions that one family of tests spans: by default all. For a table or an array,
        axis numbers; for a table also ``"index"``, ``"columns"`` or their names.

    Returns
    -------
    DataArray, Series or DataFrame
        Shaped as the input, and in pandas or polars if that was.

    Examples
    --------
    >>> import xarray as xr, xhurst
    >>> p = xr.DataArray([0.01, 0.04, float("nan"), 0.6], dims="cell")
    >>> xhurst.adjust_pvalues(p).values
    array([0.03, 0.06,  nan, 0.6 ])
    """
    if dim is not None:
        dim = [dim] if isinstance(dim, str) or not isinstance(dim, Iterable) else list(dim)
    if isinstance(pvalue, xr.DataArray):
        return _adjusted(pvalue, dim)
    if is_polars(pvalue):
        table = adjust_pvalues(from_polars(pvalue), dim)
        if isinstance(table, pd.Series):
            return as_polars_column(table)
        return pvalue.with_columns(as_polars_column(table[name]) for name in table)
    cells = _as_cells(pvalue)
    adjusted = _adjusted(cells, dim and [_dimension(pvalue, cells.dims, d) for d in dim])
    if isinstance(pvalue, pd.Series):
        return pd.Series(adjusted.values, pvalue.index, name=pvalue.name)
    if isinstance(pvalue, pd.DataFrame):
        return pd.DataFrame(adjusted.values, pvalue.index, pvalue.columns)
    return adjusted


def _as_cells(pvalue: Any) -> xr.DataArray:
    is_table = isinstance(pvalue, Table)
    # A test's whole result is a Dataset, or a table of its fields.
    if isinstance(pvalue, xr.Dataset | xr.DataTree) or (
        is_table and "pvalue" in pvalue and "flag" in pvalue
    ):
        raise TypeError("pvalue must be one array of numbers, such as a test's result.pvalue.")
    values = (
        np.asarray(pvalue) if is_table or isinstance(pvalue, numbers.Real) else as_array(pvalue)
    )
    if values.dtype == object and holds_numbers(values):
        values = Packing().decode(values, np.float64)
    return xr.DataArray(values).rename(None)


def _dimension(pvalue: Any, dims: tuple[Hashable, ...], dim: Hashable) -> Hashable:
    """Return which of `dims` an axis number, or the name of a table's axis, stands for."""
    names: dict[Hashable, Hashable] = dict(zip(dims, dims, strict=True))
    if isinstance(pvalue, Table):
        names = dict(zip(("index", "columns"), dims, strict=False))
        names |= {axis.name: d for axis, d in zip(pvalue.axes, dims, strict=True)}
        names.pop(None, None)
    numbered: dict[Hashable, Hashable] = {i: dims[i] for i in range(-len(dims), len(dims))}
    if dim not in (known := numbered if is_axis(dim) else names):
        raise ValueError(f"dim={dim!r} is neither an axis number nor one of {list(names)}.")
    return known[dim]


def _adjusted(pvalue: xr.DataArray, dim: Iterable[Hashable] | None) -> xr.DataArray:
    if pvalue.dtype.kind not in "iuf":
        raise TypeError("pvalue must hold numbers, such as a test's result.pvalue.")
    dims = list(pvalue.dims if dim is None else dim)
    if unknown := [d for d in dims if d not in pvalue.dims]:
        raise ValueError(f"dim={unknown[0]!r} is not among the dimensions {list(pvalue.dims)}.")
    dtype = np.float32 if pvalue.dtype == np.float32 else np.float64
    values = pvalue.variable.chunk(dict.fromkeys(dims, -1)) if pvalue.chunks else pvalue.variable
    adjusted = xr.apply_ufunc(
        _adjust,
        values,
        input_core_dims=[dims],
        output_core_dims=[dims],
        kwargs={"axes": len(dims), "dtype": dtype},
        dask="parallelized",
        output_dtypes=[dtype],
    ).transpose(*pvalue.dims)
    attrs = {"long_name": "p-value adjusted for false discoveries", "units": "1"}
    attrs["xhurst_version"] = __version__
    return xr.DataArray(
        xr.Variable(pvalue.dims, adjusted.data, attrs), pvalue.coords, name=pvalue.name
    )


def _adjust(values: Floats, axes: int, dtype: type) -> Floats:
    if ((values < 0) | (values > 1)).any():
        raise ValueError("pvalue holds numbers outside [0, 1]: pass p-values, with NaN for none.")
    out: Floats = np.full(values.shape, np.nan, dtype)
    for family in np.ndindex(values.shape[: values.ndim - axes]):
        p = np.asarray(values[family], float)
        if (tested := ~np.isnan(p)).any():
            out[(*family, ...)][tested] = scipy.stats.false_discovery_control(p[tested])
    return out
