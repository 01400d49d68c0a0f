"""What users do to their data before they call an analysis. Each step keeps time and `s`."""

from contextlib import contextmanager

import dask
import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster


@contextmanager
def small_cluster():
    """Make a worker in this process the default scheduler. Tasks reach it pickled, by loopback."""
    address = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **address) as cluster, Client(cluster):
        yield


def stored(x, folder, chunk):
    """Write an array in several ways, and return for each a function that opens it lazily."""
    data = x.to_dataset(name="x")
    data.chunk(time=chunk).to_zarr(folder / "x.zarr", consolidated=False)
    data.to_netcdf(folder / "x.nc")
    files = []
    for start in range(0, x.sizes["time"], 2 * chunk):
        files.append(folder / f"{start}.nc")
        data.isel(time=slice(start, start + 2 * chunk)).to_netcdf(files[-1])
    return {
        "zarr": lambda: xr.open_zarr(folder / "x.zarr", consolidated=False).x,
        "netcdf": lambda: xr.open_dataset(folder / "x.nc", chunks={"time": chunk}).x,
        "files": lambda: xr.open_mfdataset(files, chunks={"time": chunk}).x,
    }


def assign_a_number(x):
    x = x.copy()
    x[{"time": slice(40, 43)}] = np.nan
    return x


def assign_other_rows(x):
    x = x.copy()
    x[{"time": slice(100, 102)}] = x.isel(time=slice(98, 100)).data
    return x


def join_halves(x):
    half = x.sizes["time"] // 2
    return xr.concat([x.isel(time=slice(half)), x.isel(time=slice(half, None)) + 1], "time")


def join_with_memory(x):
    return xr.concat([x.isel(time=slice(50)).compute(), x.isel(time=slice(50, None))], "time")


def drop_and_reindex(x):
    return x.drop_isel(time=[7, 150, 151]).reindex(time=x.time)


def add_delayed_arguments(x):
    offset = dask.delayed(float)(3)
    data = da.map_blocks(lambda b, p, q: b + p + q, x.data, offset, q=offset, meta=x.data._meta)
    return x.copy(data=data)


# These need only a few blocks at a time.
LOCAL_STEPS = {
    "slice": lambda x: x.sel(time=slice(x.time[31], None)),
    "slice at both ends": lambda x: x.isel(time=slice(5, -17)),
    "slice of whole blocks": lambda x: x.isel(time=slice(None, -min(x.chunksizes["time"][-1], 99))),
    "reverse": lambda x: x.isel(time=slice(None, None, -1)),
    "pick series": lambda x: x.isel(s=[1, 0]),
    "rechunk": lambda x: x.chunk(time=max(x.chunksizes["time"]) * 3 // 4),
    "transpose": lambda x: x.T,
    "arithmetic": lambda x: 2 * x - abs(x) / 3,
    "mask by value": lambda x: x.where(x < 2.5),
    "mask in memory": lambda x: x.where(
        xr.DataArray(np.arange(x.sizes["time"]) != 90, dims="time")
    ),
    "shift": lambda x: x.shift(time=2),
    "difference": lambda x: x.diff("time"),
    "rolling": lambda x: x.rolling(time=2, min_periods=1).mean(),
    "concat": join_halves,
    "concat with memory": join_with_memory,
    "reindex": drop_and_reindex,
    "assign a number": assign_a_number,
    "assign other rows": assign_other_rows,
    "delayed arguments": add_delayed_arguments,
    "optimize": lambda x: x.copy(data=dask.optimize(x.data)[0]),
}
STEPS = LOCAL_STEPS | {
    "persist": lambda x: x.persist(),
    "one series a block": lambda x: x.chunk(s=1),
    "one block in time": lambda x: x.chunk(time=-1),
    "subtract the mean": lambda x: x - x.mean("time"),
    "detrend": lambda x: (
        x - xr.polyval(x.time, x.fillna(0).polyfit("time", 1).polyfit_coefficients)
    ),
}
