"""Compute small pieces of chunked data ahead of an analysis, and reject unsupported chunks."""

import math
from typing import TypeVar

import xarray as xr

from xhurst.labels.units import strip

V = TypeVar("V", xr.Variable, xr.DataArray)


def loaded(variable: V) -> V:
    """Compute a small variable, in this thread if possible."""
    if not variable.chunks:
        return variable
    try:
        return variable.compute(scheduler="synchronous")
    except Exception:
        # Data persisted on a cluster needs the default scheduler. Any other error is raised again.
        return variable.compute()


def check_chunks(variable: xr.DataArray, title: str) -> None:
    if not variable.chunks:
        return
    data = strip(variable.data)[0]
    if not hasattr(data, "__dask_graph__"):
        raise TypeError(
            f"The chunks of {title} are not Dask's ({type(data).__module__}): load the data with "
            'compute(), or open it with chunked_array_type="dask".'
        )
    if any(map(math.isnan, data.shape)):
        raise ValueError(
            f"The chunks of {title} have unknown sizes: call compute_chunk_sizes() on the Dask "
            "array, or make it with to_dask_array(lengths=True)."
        )
