"""`pool` and `weights`: which series are analysed together, and how much each one counts."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst._types import Floats
from xhurst._warnings import warn
from xhurst.analysis import options
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import Array, is_lazy
from xhurst.labels.containers import Data, series_dims
from xhurst.labels.misread import listed
from xhurst.labels.polars_tables import from_polars
from xhurst.labels.values import is_quantity


@dataclass(frozen=True)
class Pool:
    """The two options of a call. `dims` is empty if nothing is pooled."""

    dims: tuple[Hashable, ...] = ()
    weights: Any = None

    @classmethod
    def read(cls, data: Data, dim: Hashable | None, pool: Any, weights: Any) -> "Pool":
        if isinstance(pool, bool | np.bool_):
            pool = series_dims(data, dim) if pool else None
        if weights is not None and pool is None:
            raise ValueError("weights are for series that are pooled: pass pool=True too.")
        return cls(tuple(options.names(pool)), weights)

    def require_dims(self, variables: Sequence[Variable]) -> None:
        """Check that each dimension of the pool and of its weights is one of some variable."""
        others = [d for v in variables for d in v.member.data.dims if d != v.member.dim]
        known = f"the dimensions other than time, {list(dict.fromkeys(others))}"
        if unknown := [d for d in self.dims if d not in others]:
            raise ValueError(f"pool={unknown[0]!r} is not among {known}: name some of them.")
        own = self.weights.dims if isinstance(self.weights, xr.DataArray) else ()
        if unknown := [d for d in own if d not in others]:
            raise ValueError(
                f"weights has the dimension {unknown[0]!r}, which is not among {known}: give one "
                "weight for each series."
            )

    def dims_of(self, variable: Variable) -> tuple[Hashable, ...]:
        """Return the pooled dimensions that a variable has, in its own order."""
        return tuple(d for d in variable.member.data.dims if d in self.dims)

    def attr(self, variable: Variable) -> str | None:
        return " ".join(map(str, self.dims_of(variable))) or None

    def weights_of(self, variable: Variable) -> Array:
        """Return weights that broadcast against the variable's values, with length 1 in time.

        They are lazy only if both they and the values were given so.
        """
        like, dims = variable.member.data, self.dims_of(variable)
        if self.weights is None or not dims:
            return np.ones((1,) * like.ndim)
        weights = _with_dimensions(self.weights, like, dims)
        if not is_lazy(variable.values):
            weights = weights.compute()
        # The variables of a Dataset need not all have the same dimensions.
        weights = weights.sum([d for d in weights.dims if d not in like.dims], skipna=False)
        for dim in weights.dims:
            weights = _aligned(weights, like, dim)
        weights = weights.expand_dims([d for d in like.dims if d not in weights.dims])
        values = weights.transpose(*like.dims).data
        if is_lazy(values):
            return values.map_blocks(_checked, dtype=np.float64)
        if values.size and not _checked(values).any():
            raise ValueError("All the weights of these series are zero: give some a weight.")
        return _checked(values)


NO_POOL = Pool()


def _with_dimensions(weights: Any, like: xr.DataArray, dims: tuple[Hashable, ...]) -> xr.DataArray:
    """Read weights of any container as an array along some of the data's dimensions."""
    if isinstance(weights, xr.DataArray):
        values = weights.data.magnitude if is_quantity(weights.data) else weights.data
        return _numbers(weights.copy(deep=False, data=values).reset_coords(drop=True))
    table = from_polars(weights)
    if isinstance(table, pd.DataFrame) and len(table) == 1:
        table = table.iloc[0]  # as polars gives a statistic of each column
    elif isinstance(table, Mapping):
        table = pd.Series(table)
    elif table is not weights:
        table = table.to_numpy()  # a polars Series has no labels
    if isinstance(table, pd.Series):
        dim = table.index.name if table.index.name in dims else dims[0]
        if len(dims) > 1 and dim != table.index.name:
            raise ValueError(f"Name the index of weights as one of {list(dims)}, or use xarray.")
        labels = table.index.to_flat_index()
        if dim in like.indexes and pd.api.types.is_string_dtype(like.indexes[dim]):
            labels = pd.Index(map(str, labels))  # as a table's labels are kept
        return _numbers(xr.DataArray(table.to_numpy(), {dim: labels.rename(dim)}, [dim]))
    values, shape = np.asarray(table), tuple(like.sizes[d] for d in dims)
    if values.ndim != len(dims) or any(values.shape[i] not in (1, n) for i, n in enumerate(shape)):
        raise ValueError(
            f"weights has the shape {values.shape}, and the pooled series, along {list(dims)}, "
            f"have {shape}: give one weight for each."
        )
    return _numbers(xr.DataArray(np.broadcast_to(values, shape), dims=dims))


def _numbers(weights: xr.DataArray) -> xr.DataArray:
    if weights.dtype.kind in "biufO":
        try:
            return weights.astype(np.float64)
        except (TypeError, ValueError):
            pass
    raise TypeError(f"weights must be real numbers, not {weights.dtype}.")


def _aligned(weights: xr.DataArray, like: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Put weights in the data's order. As in xarray, a series that they lack counts for nothing."""
    if dim not in weights.indexes or dim not in like.indexes:
        if weights.sizes[dim] != like.sizes[dim]:
            raise ValueError(
                f"Along {dim!r}, there are {weights.sizes[dim]} weights for {like.sizes[dim]} "
                "series: give one for each."
            )
        return weights
    own, wanted = weights.indexes[dim], like.indexes[dim]
    if own.equals(wanted):
        return weights
    if not own.is_unique:
        raise ValueError(f"weights repeats a label along {dim!r}: give each only once.")
    rows = own.get_indexer(wanted)
    if (absent := rows < 0).any():
        names = listed(wanted[absent].tolist(), 3)
        if absent.all():
            raise ValueError(f"weights has none of the labels along {dim!r}, such as {names}.")
        warn(
            f"weights lacks {names} along {dim!r}, so those series count for nothing: give them a "
            "weight, or 0 if that is meant."
        )
    return weights.isel({dim: rows}).where(xr.Variable([dim], ~absent), 0.0)


def _checked(weights: Floats) -> Floats:
    # In single precision, the cosine of 90° comes out just below zero.
    tolerance = np.finfo(np.float32).eps * np.abs(weights).max(initial=0)
    if not (np.isfinite(weights) & (weights >= -tolerance)).all():
        raise ValueError(
            "weights must be finite and not negative: to leave a series out, give it 0, as by "
            "weights.fillna(0)."
        )
    return np.maximum(weights, 0)
